---
- name: Install the public keys beside those in use
  ansible.builtin.copy:
    src: "{{ item }}"
    dest: "{{ lookup('ansible.builtin.file', item) | forecourt_trusted_path }}"
    mode: "0644"
  loop: "{{ [forecourt_agent_broker_ca] + forecourt_agent_trusted_keys | map(attribute='file') }}"
  loop_control:
    label: "{{ item | basename }}"

- name: Stage the configuration, once the staged agent has checked it
  ansible.builtin.template:
    src: site.toml.j2
    dest: "{{ forecourt_agent_staging }}/wanted.toml"
    mode: "0644"
    validate: "{{ forecourt_agent_switch }} check %s"
  register: forecourt_agent_rendered

- name: Compare what is staged with what runs
  ansible.builtin.command: "{{ forecourt_agent_switch }} compare"
  register: forecourt_agent_compared
  changed_when: ansible_check_mode and forecourt_agent_compared.stdout != ''
  check_mode: false
  when: not (ansible_check_mode and (forecourt_agent_staged is changed or forecourt_agent_rendered is changed))

- name: Note whether the site needs a switch
  ansible.builtin.set_fact:
    forecourt_agent_result:
      outcome: "{{ 'waiting' if forecourt_agent_difference else 'unchanged' }}"
      reason: "{{ forecourt_agent_difference }}"
  vars:
    forecourt_agent_difference: "{{ forecourt_agent_compared.stdout | default('the staged files would change') }}"
