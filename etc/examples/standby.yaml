# Each function sometimes needs more instances. They share one pool of standby slots, large enough
# to fall short at most 5% of the time.
name: standby
ingress: 1G
standby_risk: 0.05
functions:
  - {name: fw, capacity: 500M, extra: {count: 2, probability: 0.2}, flavor: small, image: firewall}
  - {name: ids, capacity: 500M, extra: {count: 2, probability: 0.1}, flavor: small, image: ids}
