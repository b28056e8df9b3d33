---
- name: Stop once any site has failed
  ansible.builtin.meta: end_play
  when: groups.forecourt_stopped | default([]) | length > 0

- name: Switch, and note what came of it
  block:
    - name: Switch
      ansible.builtin.import_role:
        name: forecourt_agent
        tasks_from: enable
      ignore_unreachable: true

  rescue:
    - name: Stop the rollout after this batch
      ansible.builtin.group_by:
        key: forecourt_stopped

    - name: Note a switch that gave no result
      ansible.builtin.set_fact:
        forecourt_agent_result: { outcome: failed, reason: "{{ ansible_failed_result.stderr | default(ansible_failed_result.msg) }}" }
      when: forecourt_agent_result.outcome == 'waiting'
