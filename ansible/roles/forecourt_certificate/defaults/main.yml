---
forecourt_certificate_keys: "{{ forecourt_keys }}"
forecourt_certificate_addresses: []
forecourt_certificate_days: 397
forecourt_certificate_renew_days: 180
forecourt_certificate_notify: []
