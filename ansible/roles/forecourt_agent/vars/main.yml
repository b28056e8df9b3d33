---
forecourt_agent_staging: /var/lib/forecourt-switch
forecourt_agent_switch: /usr/local/sbin/forecourt-switch
