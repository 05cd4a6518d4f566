"""Chains for tenants: a python-novaclient manager and the `openstack` commands built on it.

Nothing is imported here, because every `openstack` command loads this package.
"""
