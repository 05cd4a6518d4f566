"""The search for the lowest subtree, which the strategies share."""
