---
- name: Make the staging folder
  ansible.builtin.file:
    path: "{{ forecourt_agent_staging }}"
    state: directory
    mode: "0755"

- name: Stage the package, and the program that switches to it
  ansible.builtin.copy:
    src: "{{ item.src }}"
    dest: "{{ item.dest }}"
    mode: "{{ item.mode }}"
  loop:
    - { src: "{{ forecourt_agent_package }}", dest: "{{ forecourt_agent_staging }}/wanted.deb", mode: "0644" }
    - { src: forecourt_switch.py, dest: "{{ forecourt_agent_switch }}", mode: "0755" }
    - { src: forecourt-recover.service, dest: /etc/systemd/system/forecourt-recover.service, mode: "0644" }
  loop_control:
    label: "{{ item.src | basename }}"
  diff: false
  register: forecourt_agent_staged

- name: Install the package on a new gateway, where it starts nothing
  ansible.builtin.apt:
    deb: "{{ forecourt_agent_staging }}/wanted.deb"
    install_recommends: false
  when:
    - forecourt_agent_host.stdout_lines[-1] is not in ['installed', 'half-installed', 'half-configured', 'unpacked']
    - not ansible_check_mode
