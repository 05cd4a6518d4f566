# A chain with DevStack's own flavor. No host may hold it all, so it spreads over a rack.
name: web
functions:
  - {name: fw, capacity: 600M, max_per: {host: 1}, flavor: m1.tiny}
app: {count: 3, internal: 300M, external: 400M, flavor: m1.tiny}
