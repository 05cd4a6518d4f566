# Plan it after storage.yaml. In a cloud, talks_to takes the ID of that chain's server group.
name: storage-client
talks_to: [storage]
app: {count: 4, internal: 100M, external: 200M, flavor: small, image: app}
