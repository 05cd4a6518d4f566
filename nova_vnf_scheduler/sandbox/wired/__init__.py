"""The sandbox's data plane: OVN, a switch on each host, and servers that send real packets."""
