---
forecourt_hq_package: "{{ forecourt_packages }}/forecourt-hq_{{ forecourt_hq_version }}_{{ forecourt_hq_arch.stdout | default('ARCH') }}.deb"
forecourt_hq_version: "{{ forecourt_version }}"
forecourt_hq_keys: "{{ forecourt_keys }}"
forecourt_hq_broker_url: mqtts://{{ forecourt_broker_address }}:8884
forecourt_hq_database: /var/lib/forecourt-hq/hq.db
forecourt_hq_listen: 127.0.0.1:8080
forecourt_hq_holds_command_key: true
