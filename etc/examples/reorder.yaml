# The planner chooses the order, except that the optimiser must come after the IDS.
name: reorder
ingress: 2G
reorder: true
functions:
  - {name: encrypt, capacity: 1G, ratio: 1.2, flavor: small, image: cirros}
  - {name: optimise, capacity: 1G, ratio: 0.5, after: [ids], flavor: small, image: cirros}
  - {name: ids, capacity: 1G, flavor: medium, image: ids}
  - {name: fw, capacity: 1G, ratio: 0.8, flavor: small, image: firewall}
