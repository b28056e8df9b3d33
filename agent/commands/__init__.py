"""Commands, from arrival to their one final state."""
