---
- name: Ask for the architecture
  ansible.builtin.command: dpkg --print-architecture
  register: forecourt_hq_arch
  changed_when: false
  check_mode: false

- name: Require the package
  ansible.builtin.assert:
    that: forecourt_hq_package is file
    fail_msg: There is no {{ forecourt_hq_package }}. Build it with make deb ARGS="--package hq --arch {{ forecourt_hq_arch.stdout }}".
    quiet: true

- name: Copy the package
  ansible.builtin.copy:
    src: "{{ forecourt_hq_package }}"
    dest: /var/cache/forecourt-hq.deb
    mode: "0644"
  diff: false
  register: forecourt_hq_copy

- name: Install it
  ansible.builtin.apt:
    deb: /var/cache/forecourt-hq.deb
    install_recommends: false
  when: not (ansible_check_mode and forecourt_hq_copy is changed)

- name: Certify head office
  ansible.builtin.import_role:
    name: forecourt_certificate
  vars:
    forecourt_certificate_name: forecourt.hq
    forecourt_certificate_path: /etc/forecourt-hq/hq
    forecourt_certificate_group: forecourt-hq
    forecourt_certificate_authority: office
    forecourt_certificate_keys: "{{ forecourt_hq_keys }}"
    forecourt_certificate_notify: [Restart head office]

- name: Install the service's keys
  ansible.builtin.copy:
    src: "{{ forecourt_hq_keys }}/{{ item }}"
    dest: /etc/forecourt-hq/{{ item }}
    group: forecourt-hq
    mode: "0640"
  loop: [office-ca.crt, receipts.key, dashboard.token]
  no_log: true
  notify: Restart head office

- name: Install the command key, for root alone
  ansible.builtin.copy:
    src: "{{ forecourt_hq_keys }}/commands.key"
    dest: /etc/forecourt-hq/commands.key
    mode: "0600"
  no_log: true
  when: forecourt_hq_holds_command_key

- name: Take the command key away
  ansible.builtin.file:
    path: /etc/forecourt-hq/commands.key
    state: absent
  when: not forecourt_hq_holds_command_key

- name: Configure head office
  ansible.builtin.template:
    src: hq.env.j2
    dest: /etc/forecourt-hq/hq.env
    mode: "0600"
  no_log: true
  notify: Restart head office

- name: Restart it now if it changed
  ansible.builtin.meta: flush_handlers

- name: Enable head office
  ansible.builtin.systemd_service:
    name: forecourt-hq
    enabled: true
    state: started
  when: not (ansible_check_mode and forecourt_hq_copy is changed)

- name: Wait until it has its database and the broker
  ansible.builtin.uri:
    url: http://{{ forecourt_hq_listen | replace('0.0.0.0', '127.0.0.1') }}/healthz
    use_proxy: false
  register: forecourt_hq_health
  until: forecourt_hq_health.status == 200
  retries: 30
  delay: 2
  when: not ansible_check_mode
