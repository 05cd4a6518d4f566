# Members that boot from new volumes take no root disk on their hosts. Booting them needs Cinder.
name: volumes
functions:
  - {name: ids, capacity: 500M, flavor: small, image: ids, boot_from_volume: 100}
app: {count: 3, external: 200M, flavor: small, image: app, boot_from_volume: 20}
