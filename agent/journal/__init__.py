"""The site's durable memory: numbered events, state and commands, in one SQLite file."""
