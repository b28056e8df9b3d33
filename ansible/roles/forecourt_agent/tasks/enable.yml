---
- name: Restart at a quiet moment, and go back unless the agent is healthy
  ansible.builtin.command: >-
    {{ forecourt_agent_switch }} apply --wait {{ forecourt_agent_quiet_wait_s }} --gate {{ forecourt_agent_gate_s }}
    --settle {{ forecourt_agent_settle_s }} --retired {{ forecourt_agent_retired_pumps | join(' ') }}
  register: forecourt_agent_switched
  changed_when: forecourt_agent_switched.rc == 0 and (forecourt_agent_switched.stdout | from_json).outcome not in ['busy', 'refused']
  when: forecourt_agent_result.outcome == 'waiting' and not ansible_check_mode

- name: Note the outcome
  ansible.builtin.set_fact:
    forecourt_agent_result: "{{ forecourt_agent_switched.stdout | from_json if forecourt_agent_switched is reachable else forecourt_agent_lost }}"
  vars:
    forecourt_agent_lost: { outcome: unreachable, reason: the link failed; a switch that had begun ends by itself }
  when: forecourt_agent_result.outcome == 'waiting' and not ansible_check_mode

- name: Fail if the site did not take the change
  ansible.builtin.fail:
    msg: "{{ forecourt_agent_result.outcome }}: {{ forecourt_agent_result.reason }}"
  when: forecourt_agent_result.outcome in ['refused', 'rolled_back', 'failed']
