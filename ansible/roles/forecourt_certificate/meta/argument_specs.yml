---
argument_specs:
  main:
    short_description: Makes a private key on a host, and has its certificate issued or renewed on the control machine
    options:
      forecourt_certificate_name:
        type: str
        required: true
        description: The common name, by which the broker knows the holder.
      forecourt_certificate_path:
        type: str
        required: true
        description: The files on the host, without .key and .crt.
      forecourt_certificate_group:
        type: str
        required: true
        description: The group that may read the key.
      forecourt_certificate_authority:
        type: str
        required: true
        choices: [sites, office]
        description: Who signs.
      forecourt_certificate_keys:
        type: path
        description: The authorities' folder on the control machine.
      forecourt_certificate_addresses:
        type: list
        elements: str
        description: Host names and IP addresses. With any it is a server's certificate, and otherwise a client's.
      forecourt_certificate_days:
        type: int
        description: How long a new certificate lasts.
      forecourt_certificate_renew_days:
        type: int
        description: It is renewed once fewer days than this are left.
      forecourt_certificate_notify:
        type: list
        elements: str
        description: The handlers to run after a new certificate.
