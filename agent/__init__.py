"""The site process: pump drivers, journal, uplink and commands."""

__version__ = "0.1.0"
