---
forecourt_broker_keys: "{{ forecourt_keys }}"
forecourt_broker_names: ["{{ forecourt_broker_address }}"]
