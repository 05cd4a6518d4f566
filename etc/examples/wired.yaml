# About a thousandth of real rates, which switches in userspace can carry.
reservable: 90%
switches:
  core:  {}
  rack0: {parent: core, uplink: 4M}
  rack1: {parent: core, uplink: 4M}
hosts:
  "host[0-1]": {parent: rack0, uplink: 20M}
  "host[2-3]": {parent: rack1, uplink: 20M}
