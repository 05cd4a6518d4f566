# 1,000 hosts in five pods of five racks. The core's uplink leads outside, and costs the most.
levels: [host, rack, pod, site]
switches:
  core: {uplink: 400G, cost: 20}
  "pod[1-5]": {parent: core, uplink: 200G}
  "rack[01-05]": {parent: pod1, uplink: 100G}
  "rack[06-10]": {parent: pod2, uplink: 100G}
  "rack[11-15]": {parent: pod3, uplink: 100G}
  "rack[16-20]": {parent: pod4, uplink: 100G}
  "rack[21-25]": {parent: pod5, uplink: 100G}
hosts:
  "r01h[01-40]": {parent: rack01, uplink: 25G}
  "r02h[01-40]": {parent: rack02, uplink: 25G}
  "r03h[01-40]": {parent: rack03, uplink: 25G}
  "r04h[01-40]": {parent: rack04, uplink: 25G}
  "r05h[01-40]": {parent: rack05, uplink: 25G}
  "r06h[01-40]": {parent: rack06, uplink: 25G}
  "r07h[01-40]": {parent: rack07, uplink: 25G}
  "r08h[01-40]": {parent: rack08, uplink: 25G}
  "r09h[01-40]": {parent: rack09, uplink: 25G}
  "r10h[01-40]": {parent: rack10, uplink: 25G}
  "r11h[01-40]": {parent: rack11, uplink: 25G}
  "r12h[01-40]": {parent: rack12, uplink: 25G}
  "r13h[01-40]": {parent: rack13, uplink: 25G}
  "r14h[01-40]": {parent: rack14, uplink: 25G}
  "r15h[01-40]": {parent: rack15, uplink: 25G}
  "r16h[01-40]": {parent: rack16, uplink: 25G}
  "r17h[01-40]": {parent: rack17, uplink: 25G}
  "r18h[01-40]": {parent: rack18, uplink: 25G}
  "r19h[01-40]": {parent: rack19, uplink: 25G}
  "r20h[01-40]": {parent: rack20, uplink: 25G}
  "r21h[01-40]": {parent: rack21, uplink: 25G}
  "r22h[01-40]": {parent: rack22, uplink: 25G}
  "r23h[01-40]": {parent: rack23, uplink: 25G}
  "r24h[01-40]": {parent: rack24, uplink: 25G}
  "r25h[01-40]": {parent: rack25, uplink: 25G}
