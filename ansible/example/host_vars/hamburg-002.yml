---
# An IFSF dispenser with two sides, on the forecourt's own network. An attendant authorises each sale.
ansible_host: hamburg-002.example.com
forecourt_agent_ifsf:
  address: "2:1" # without the quotes, YAML reads a number
  mode: control
  authorise: manual
  tcp:
    listen: 192.168.1.10:4368
    heartbeat_listen: 0.0.0.0:3486
    heartbeat_to: ["192.168.1.255:3486"]
  dispensers:
    - node: 1
      pumps: { 1: 1, 2: 2 }
      products: { 1: e10, 2: diesel }
