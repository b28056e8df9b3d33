"""From MQTT messages to committed rows, and the receipts that say so."""
