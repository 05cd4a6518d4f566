# A service that any project's chains may send to. See storage-client.yaml.
name: storage
accepts: ["*"]
ingress: 1G
functions:
  - {name: fw, capacity: 1G, flavor: small, image: firewall}
app: {count: 3, internal: 500M, flavor: small, image: app}
