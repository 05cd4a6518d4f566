"""Chains for tenants: a python-novaclient manager and the `openstack` commands built on it.

Every `openstack` command imports the modules of all our commands, so none of them may load
numpy or networkx at import.
"""
