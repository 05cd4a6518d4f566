"""Function order, placement along a path, routing and flow assignment (TAPIM and LB-MAP)."""
