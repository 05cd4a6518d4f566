# Busy in office hours and for the nightly backup. Other chains can use the links in between.
name: periods
ingress: 400M
strategy: preplanned
periods:
  - {hours: "08-20", ingress: 2G}
  - {hours: "23-02", ingress: 1G}
functions:
  - {name: fw, capacity: 500M, flavor: small, image: firewall}
  - {name: ids, capacity: 1G, flavor: medium, image: ids}
