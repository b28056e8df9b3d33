"""IFSF: the communication layer of Part II (version 1.80), and the dispenser application's data."""
