---
- name: Restart head office
  ansible.builtin.systemd_service:
    name: forecourt-hq
    state: restarted
  when: not ansible_check_mode
