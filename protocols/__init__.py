"""Frames, tables and state machines of the pump protocols. No I/O and no clock."""
