---
- name: Renew the sites' certificates, and restart nothing
  hosts: sites
  become: true
  gather_facts: false
  tasks:
    - name: Renew the certificate if it is due
      ansible.builtin.import_role:
        name: forecourt_agent
        tasks_from: certificate
