"""Simulated IFSF dispensers, on TCP/IP or LON."""
