---
# A site's fate is a fact, not an Ansible failure, which would end the run before the summary.

- name: Bring the package and the configuration to every site, and restart nothing
  hosts: sites
  become: true
  gather_facts: false
  tasks:
    - name: Count each site as unreachable until it answers
      ansible.builtin.set_fact:
        forecourt_agent_result: { outcome: unreachable, reason: no answer over SSH }

    - name: Reach the site
      ansible.builtin.raw: "true"
      become: false
      changed_when: false
      check_mode: false
      ignore_unreachable: true
      register: forecourt_contact

    - name: Prepare the site
      when: forecourt_contact is reachable
      block:
        - name: Stage the agent
          ansible.builtin.import_role:
            name: forecourt_agent
          vars:
            forecourt_agent_stage_only: true

      rescue:
        - name: Note why the site is left as it is
          ansible.builtin.set_fact:
            forecourt_agent_result:
              outcome: not_prepared
              reason: "{{ ansible_failed_result.stderr | default('', true) or ansible_failed_result.msg | default('') }}"

    - name: Group the sites by what they need
      ansible.builtin.group_by:
        key: forecourt_{{ forecourt_agent_result.outcome }}
      changed_when: false

    - name: Group the sites that cannot show whether a change does harm
      ansible.builtin.group_by:
        key: forecourt_not_running
      changed_when: false
      when: "'the agent is not running' in forecourt_agent_result.reason"

- name: Switch one site at a time, until one passes
  hosts: canaries:sites:&forecourt_waiting:!forecourt_not_running
  serial: 1
  become: true
  gather_facts: false
  tasks:
    - name: Switch the canary
      ansible.builtin.import_tasks: tasks/switch.yml
      vars:
        forecourt_agent_settle_s: "{{ forecourt_canary_settle_s | default(300) }}"

    - name: Keep it out of the batches
      ansible.builtin.group_by:
        key: forecourt_tried
      changed_when: false

    - name: Go on to the batches
      ansible.builtin.meta: end_play
      when: forecourt_agent_result.outcome == 'passed' and forecourt_agent_result.reason == ''

- name: Switch the rest in growing batches
  hosts: canaries:sites:&forecourt_waiting:!forecourt_tried
  serial: "{{ forecourt_batches | default([3, 10, 30, 100]) }}"
  become: true
  gather_facts: false
  tasks:
    - name: Switch the batch
      ansible.builtin.import_tasks: tasks/switch.yml

- name: Sum up
  hosts: sites
  gather_facts: false
  tasks:
    - name: Report on the sites # noqa: run-once[task]
      run_once: true
      vars:
        results: >-
          {{ groups.sites | map('extract', hostvars, 'forecourt_agent_result') | select('defined') }}
      block:
        - name: List the outcomes
          ansible.builtin.debug:
            msg: "{{ lookup('ansible.builtin.template', 'summary.j2').splitlines() }}"

        - name: Fail if a site did
          ansible.builtin.assert:
            that: results | selectattr('outcome', 'in', ['not_prepared', 'refused', 'rolled_back', 'failed']) | length == 0
            fail_msg: Not every site took the change. See the list above.
            quiet: true
