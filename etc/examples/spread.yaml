# No host or rack takes all firewalls down with it, yet the chain stays within one pod.
name: spread
ingress: 1G
within: pod
availability_zone: nova
functions:
  - name: fw
    capacity: 500M
    count: 4
    max_per: {host: 1, rack: 2}
    flavor: small
    image: firewall
