# Eight small hosts with slow links, so that one chain already fills much of a rack.
switches:
  core: {}
  "rack[1-2]": {parent: core, uplink: 4G}
hosts:
  "host[1-4]": {parent: rack1, uplink: 2G, slots: 4}
  "host[5-8]": {parent: rack2, uplink: 2G, slots: 4}
