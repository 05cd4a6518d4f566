# A firewall and an IDS in front of six web servers.
name: web
ingress: 1200M
functions:
  - {name: fw, capacity: 600M, flavor: small, image: firewall}
  - {name: ids, capacity: 400M, ratio: 0.8, flavor: medium, image: ids}
app: {count: 6, internal: 300M, external: 200M, flavor: small, image: app}
