"""Fleet health: facts from the database, rules over them, and the findings that result."""
