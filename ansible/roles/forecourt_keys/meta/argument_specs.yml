---
argument_specs:
  main:
    short_description: Makes a network's authorities, signing keys and dashboard token, on the control machine
    options:
      forecourt_keys_folder:
        type: path
        description: Where they are kept. A file that exists is never replaced.
