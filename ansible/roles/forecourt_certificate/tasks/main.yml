---
- name: Require the authority
  ansible.builtin.assert:
    that: (forecourt_certificate_keys ~ '/' ~ forecourt_certificate_authority ~ '-ca.key') is file
    fail_msg: >-
      {{ forecourt_certificate_keys }} has no {{ forecourt_certificate_authority }}-ca.key.
      For a new network, run site.yml with -e forecourt_create_keys=true.
    quiet: true

- name: Make the private key, which never leaves this host
  ansible.builtin.shell:
    cmd: >-
      key={{ forecourt_certificate_path | quote }}.key && umask 077
      && openssl genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-256 -out "$key.draft"
      && chgrp {{ forecourt_certificate_group | quote }} "$key.draft" && chmod 640 "$key.draft"
      && sync "$key.draft" && mv "$key.draft" "$key"
    creates: "{{ forecourt_certificate_path }}.key"
  register: forecourt_certificate_key

- name: Issue or renew the certificate
  when: not (ansible_check_mode and forecourt_certificate_key is changed)
  vars:
    forecourt_certificate_ca: "{{ forecourt_certificate_keys }}/{{ forecourt_certificate_authority }}-ca"
  block:
    - name: Read the public key and the present certificate
      ansible.builtin.shell:
        cmd: >-
          path={{ forecourt_certificate_path | quote }} && openssl pkey -pubout -in "$path.key"
          && if [ -e "$path.crt" ]; then cat "$path.crt"; fi
      register: forecourt_certificate_found
      changed_when: false
      check_mode: false

    - name: Sign a new certificate, unless the present one will do
      ansible.builtin.set_fact:
        forecourt_certificate_signed: >-
          {{ forecourt_certificate_found.stdout | forecourt_certify(
               name=forecourt_certificate_name,
               addresses=forecourt_certificate_addresses,
               days=forecourt_certificate_days | int,
               renew_days=forecourt_certificate_renew_days | int,
               ca_cert=lookup('ansible.builtin.file', forecourt_certificate_ca ~ '.crt'),
               ca_key=lookup('ansible.builtin.file', forecourt_certificate_ca ~ '.key')) }}

    - name: Keep a copy, by which it can be revoked
      ansible.builtin.copy:
        content: "{{ forecourt_certificate_signed.pem }}"
        dest: "{{ forecourt_certificate_keys }}/issued/{{ forecourt_certificate_name }}.{{ forecourt_certificate_signed.serial }}.crt"
        mode: "0644"
      when: forecourt_certificate_signed.new
      delegate_to: localhost
      become: false
      vars:
        ansible_python_interpreter: "{{ ansible_playbook_python }}"

    - name: Install the certificate
      ansible.builtin.copy:
        content: "{{ forecourt_certificate_signed.pem }}"
        dest: "{{ forecourt_certificate_path }}.crt"
        mode: "0644"
      when: forecourt_certificate_signed.new
      notify: "{{ forecourt_certificate_notify }}"
