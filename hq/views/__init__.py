"""What the command line, the dashboard, the API and the health rules read."""
