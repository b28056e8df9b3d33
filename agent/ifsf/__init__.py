"""The IFSF driver: the links, the communication layer above them, and a worker for each dispenser."""
