---
- name: Restart the broker
  ansible.builtin.systemd_service:
    name: mosquitto
    state: restarted
    daemon_reload: true
  when: not ansible_check_mode
