name: steered
address: 203.0.113.10
network: private
replies: through
ingress: 600k
functions:
  - {name: fw, capacity: 1500k, flavor: small, image: firewall}
  - {name: ids, capacity: 1500k, flavor: small, image: ids}
app: {count: 2, external: 1200k, flavor: small, image: app}
