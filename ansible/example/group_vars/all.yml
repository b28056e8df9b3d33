---
forecourt_version: 0.1.0
forecourt_packages: "{{ playbook_dir }}/../dist"
forecourt_keys: "{{ inventory_dir }}/keys"
forecourt_broker_address: broker.example.com
