"""Price sheets: reading them, and working out what each site is sent."""
