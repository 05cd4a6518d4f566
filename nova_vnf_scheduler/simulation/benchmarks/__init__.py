"""The `nova-vnf bench` commands."""
