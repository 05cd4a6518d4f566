"""The commands of nova-vnf-manage."""
