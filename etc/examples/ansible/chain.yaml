ingress: 600
network: private
functions:
  - {name: fw, capacity: 600, flavor: small, image: firewall}
app: {count: 1, internal: 300, external: 200, flavor: small, image: app}
