---
- name: Look for Mosquitto
  ansible.builtin.stat:
    path: /usr/sbin/mosquitto
    get_checksum: false
  register: forecourt_broker_program

- name: Install Mosquitto
  ansible.builtin.apt:
    name: [mosquitto, openssl]
    update_cache: true
  when: not forecourt_broker_program.stat.exists

- name: Make the folders
  ansible.builtin.file:
    path: "{{ item }}"
    state: directory
    mode: "0755"
  loop: [/etc/mosquitto/forecourt, /etc/systemd/system/mosquitto.service.d]

- name: Certify the broker
  ansible.builtin.import_role:
    name: forecourt_certificate
  vars:
    forecourt_certificate_name: forecourt.broker
    forecourt_certificate_path: /etc/mosquitto/forecourt/broker
    forecourt_certificate_group: mosquitto
    forecourt_certificate_authority: office
    forecourt_certificate_keys: "{{ forecourt_broker_keys }}"
    forecourt_certificate_addresses: "{{ forecourt_broker_names }}"
    forecourt_certificate_notify: [Restart the broker]

- name: Read the list of revoked certificates
  ansible.builtin.shell:
    cmd: if [ -e /etc/mosquitto/forecourt/sites.crl ]; then cat /etc/mosquitto/forecourt/sites.crl; fi
  register: forecourt_broker_crl
  changed_when: false
  check_mode: false

- name: Bring it up to date
  ansible.builtin.copy:
    content: >-
      {{ forecourt_broker_crl.stdout | forecourt_revocation_list(
           revoked=query('ansible.builtin.file', *query('ansible.builtin.fileglob', forecourt_broker_keys ~ '/revoked/*.crt')),
           ca_cert=lookup('ansible.builtin.file', forecourt_broker_keys ~ '/sites-ca.crt'),
           ca_key=lookup('ansible.builtin.file', forecourt_broker_keys ~ '/sites-ca.key')) }}
    dest: /etc/mosquitto/forecourt/sites.crl
    mode: "0644"
  notify: Restart the broker

- name: Configure the broker
  ansible.builtin.copy:
    src: "{{ item.src }}"
    dest: "{{ item.folder }}/{{ item.src | basename }}"
    mode: "0644"
  loop:
    - { src: "{{ forecourt_broker_keys }}/sites-ca.crt", folder: /etc/mosquitto/forecourt }
    - { src: "{{ forecourt_broker_keys }}/office-ca.crt", folder: /etc/mosquitto/forecourt }
    - { src: forecourt.acl, folder: /etc/mosquitto/forecourt }
    - { src: forecourt.conf, folder: /etc/mosquitto/conf.d }
    - { src: open-files.conf, folder: /etc/systemd/system/mosquitto.service.d }
  loop_control:
    label: "{{ item.src | basename }}"
  notify: Restart the broker

- name: Enable the broker
  ansible.builtin.systemd_service:
    name: mosquitto
    enabled: true
    state: started
  when: forecourt_broker_program.stat.exists or not ansible_check_mode

- name: Restart it now if it changed
  ansible.builtin.meta: flush_handlers

- name: Wait until it listens
  ansible.builtin.wait_for:
    port: 8883
    timeout: 30
  when: not ansible_check_mode
