# Traffic that runs between two racks of topology.yaml, in place of the outside. For admins.
name: transit
source: rack1
destination: rack3
ingress: 2G
functions:
  - {name: fw, capacity: 1G, ratio: 0.5, flavor: small, image: firewall}
  - {name: encrypt, capacity: 1G, ratio: 1.2, flavor: small, image: cirros}
