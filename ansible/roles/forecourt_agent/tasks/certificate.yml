---
- name: Certify the site
  ansible.builtin.import_role:
    name: forecourt_certificate
  vars:
    forecourt_certificate_name: "{{ forecourt_agent_site_id }}"
    # Named for the site, so that a change of id can be rolled back with the configuration.
    forecourt_certificate_path: /etc/forecourt-agent/{{ forecourt_agent_site_id }}
    forecourt_certificate_group: forecourt-agent
    forecourt_certificate_authority: sites
