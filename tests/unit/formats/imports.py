"""Run an importer, and read back what it would print."""

from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.topology import parse_topology, topology_yaml


class Imported:
    def __init__(self, importer, *given, **options):
        job = Job("f", **options)
        self.topology = parse_topology(topology_yaml(importer(*given, job)))
        self.report = "\n".join(job.report())

    @property
    def tree(self):
        """Such as `core(rack1:200(h1:25 h2:25))`, with capacities in Gbit/s."""

        def draw(name):
            capacity = self.topology.nodes[name].capacity
            below = " ".join(map(draw, self.topology.children[name]))
            speed = "" if capacity is None else f":{capacity / 10**6:g}"
            return name + speed + (below and f"({below})")

        return draw(self.topology.root)
