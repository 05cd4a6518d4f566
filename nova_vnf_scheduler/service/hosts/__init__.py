"""Which hosts can take a chain's members."""
