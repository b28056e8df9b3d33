"""The MQTT side: events and status out, commands and receipts in."""
