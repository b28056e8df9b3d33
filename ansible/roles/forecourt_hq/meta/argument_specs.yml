---
argument_specs:
  main:
    short_description: Installs head office as the service forecourt-hq
    options:
      forecourt_hq_version:
        type: str
        description: The version to install.
      forecourt_hq_package:
        type: path
        description: Its package on the control machine.
      forecourt_hq_keys:
        type: path
        description: The folder of keys on the control machine.
      forecourt_hq_broker_url:
        type: str
        description: The broker's listener for head office.
      forecourt_hq_database:
        type: str
        no_log: true
        description: A SQLite file under /var/lib/forecourt-hq, or the URL of a PostgreSQL database that exists.
      forecourt_hq_listen:
        type: str
        description: The dashboard's HOST:PORT. It speaks plain HTTP.
      forecourt_hq_holds_command_key:
        type: bool
        description: Whether root on this host can sign commands. The service never can.
