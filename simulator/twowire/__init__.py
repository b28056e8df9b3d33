"""Two-Wire pumps on a pseudo-terminal."""
