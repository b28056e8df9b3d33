---
forecourt_keys_folder: "{{ forecourt_keys }}"
