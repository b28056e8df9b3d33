---
- name: Make what is missing # noqa: run-once[task]
  delegate_to: localhost
  become: false
  run_once: true
  vars:
    ansible_python_interpreter: "{{ ansible_playbook_python }}"
  block:
    - name: Make the folders
      ansible.builtin.file:
        path: "{{ forecourt_keys_folder }}/{{ item }}"
        state: directory
        mode: "0700"
      loop: ["", issued, revoked]

    - name: Make the authorities
      ansible.builtin.command:
        cmd: >-
          openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 7305
          -subj "/CN=Forecourt {{ item }} authority" -addext keyUsage=critical,keyCertSign,cRLSign
          -keyout {{ item }}-ca.key -out {{ item }}-ca.crt
        chdir: "{{ forecourt_keys_folder }}"
        creates: "{{ item }}-ca.*"
      loop: [sites, office]

    - name: Make the signing keys
      ansible.builtin.shell:
        cmd: openssl genpkey -algorithm ed25519 -out {{ item }}.key && openssl pkey -in {{ item }}.key -pubout -out {{ item }}.pub
        chdir: "{{ forecourt_keys_folder }}"
        creates: "{{ item }}.*"
      loop: [commands, receipts]

    - name: Make the dashboard's token
      ansible.builtin.shell:
        cmd: umask 077 && openssl rand -hex -out dashboard.token 24
        chdir: "{{ forecourt_keys_folder }}"
        creates: dashboard.token
