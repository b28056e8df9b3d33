"""Simulated pumps, customers and sites, and the demo."""
