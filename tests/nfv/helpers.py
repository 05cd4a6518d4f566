"""What the tests on the NFV sandbox share."""


def keep_only(cloud, *hosts):
    """Disable all other hosts. Naming a host in a request would leave the disk pool out."""
    cloud.disable(*(host for host in cloud.sandbox.hosts if host not in hosts))
