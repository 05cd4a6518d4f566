"""The nova-vnf and nova-vnf-manage commands."""
