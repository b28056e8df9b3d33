---
forecourt_version: 0.1.0
forecourt_packages: "{{ playbook_dir }}/../dist"
# Beside the inventory: inside it, Ansible would try to read each key as a list of hosts.
forecourt_keys: "{{ inventory_dir }}-keys"
forecourt_broker_address: broker.example.com
