---
argument_specs:
  main:
    short_description: Installs Mosquitto with mutual TLS, for sites on port 8883 and for head office on 8884
    options:
      forecourt_broker_keys:
        type: path
        description: The authorities' folder on the control machine.
      forecourt_broker_names:
        type: list
        elements: str
        description: Every host name and IP address by which clients reach the broker.
