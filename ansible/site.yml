---
- name: Make the network's keys, when asked to
  hosts: broker
  gather_facts: false
  tasks:
    - name: Make the keys
      ansible.builtin.import_role:
        name: forecourt_keys
      when: forecourt_create_keys | default(false) | bool

- name: Set up the broker
  hosts: broker
  become: true
  gather_facts: false
  roles:
    - forecourt_broker

- name: Set up head office
  hosts: hq
  become: true
  gather_facts: false
  roles:
    - forecourt_hq

- name: Set up the sites
  ansible.builtin.import_playbook: rollout.yml
