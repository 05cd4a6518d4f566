# A firewall with a management port, whose servers are replaced one at a time, the new one first.
name: ports
network: private
functions:
  - name: fw
    capacity: 600M
    flavor: small
    image: firewall
    networks: [management, private]
    surge: 1
app: {count: 2, external: 300M, flavor: small, image: firewall}
