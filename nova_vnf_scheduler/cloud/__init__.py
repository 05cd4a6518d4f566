"""Nova and Placement, as the service sees them. Runs where Nova is installed."""
