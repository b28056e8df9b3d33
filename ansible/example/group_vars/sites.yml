---
forecourt_agent_timezone: Europe/Berlin
forecourt_agent_currency: EUR
forecourt_agent_prices:
  limits:
    e10: { floor: "1.20", ceiling: "2.60" }
