# Five eighths of the firewall's traffic is inspected, and the rest goes to a cache. A second class
# of traffic enters at the IDS. Flows are spread evenly over each next hop, as ECMP does.
name: branching
ingress: 1600M
steering: hashed
functions:
  - {name: fw, capacity: 800M, next: {ids: 5, cache: 3}, flavor: small, image: firewall}
  - {name: ids, capacity: 600M, ingress: 200M, next: {}, flavor: medium, image: ids}
  - {name: cache, capacity: 600M, ratio: 0.5, flavor: small, image: cirros}
app: {count: 3, external: 500M, flavor: small, image: app}
