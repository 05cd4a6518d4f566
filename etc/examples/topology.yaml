# Two pods of two racks. A link is named after the node below it.
switches:
  core: {}
  pod1: {parent: core, uplink: 40G}
  pod2: {parent: core, uplink: 40G}
  "rack[1-2]": {parent: pod1, uplink: 20G}
  "rack[3-4]": {parent: pod2, uplink: 20G}
hosts:
  "host[0000-0003]": {parent: rack1, uplink: 10G, slots: 8}
  "host[0004-0007]": {parent: rack2, uplink: 10G, slots: 8}
  "host[0008-0011]": {parent: rack3, uplink: 10G, slots: 8}
  "host[0012-0015]": {parent: rack4, uplink: 10G, slots: 8}
