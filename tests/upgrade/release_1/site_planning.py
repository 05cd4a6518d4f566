"""A site's own strategy and link weight. Each chooses what no built-in one would."""

from nova_vnf_scheduler.planning.problem import Proposal


class DearestHost:
    def propose(self, problem):
        tree, wanted = problem.topology, problem.wanted
        assert (list(problem.sized.roles), list(wanted)) == (["fw", "app"], [1, 2])
        assert not problem.pinned
        assert tree.level[tree.root] == problem.highest_level == 2
        assert list(tree.children[tree.root]) == ["rack1", "rack2"]
        fitting = [
            host
            for host in tree.hosts
            if problem.has_room(host, wanted)
            and all(
                problem.is_spread(link, wanted) and problem.fits(link, wanted)
                for link in tree.path(host)
            )
        ]
        if not fitting:
            return None
        host = max(fitting, key=lambda host: problem.link_cost(host, wanted))
        return Proposal(problem.sized, {host: wanted})


def avoid_b(link, load):
    assert link.capacity in (1_000_000, None)
    return link.cost * (1 + load) * (100 if "b" in (link.start, link.end) else 1)
