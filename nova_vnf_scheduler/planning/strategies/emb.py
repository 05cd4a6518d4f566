"""EMB: fill each subtree in proportion, then exchange instances to gather the app's servers.

Wang, Zhang, Wang and Lu, "A Joint Virtual Middleboxes and Application Placement Algorithm in
Multi-tenant Datacenter Networks", Algorithms 1 and 2. It gives no guarantee.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nova_vnf_scheduler.model.chain import APP, App
from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.model.sizing import Counts, SizedChain, inflows, onward_edges
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.layout import Ints
from nova_vnf_scheduler.planning.searching.search import Filling, Site


class Emb:
    def propose(self, problem: Problem) -> search.Answer:
        return search.lowest(Site(problem), fill, Budget(search.STEPS))


def worth_exchanging(rate_per_instance: Fraction, app: App, *, is_first: bool) -> bool:
    """Whether swapping one instance with an app server lightens both links (Eq. 7)."""
    if is_first:
        return app.internal > max(rate_per_instance, app.external)
    return app.internal > rate_per_instance + app.external


def exchangeable(sized: SizedChain) -> list[int]:
    app = sized.chain.app
    inflow = inflows(sized.edges)
    onward = onward_edges(sized.chain, sized.chain.day()[0].ingress)
    fed = {edge.receiver for edge in onward if edge.sender}
    return [
        role
        for role, name in enumerate(sized.chain.order)
        if app
        and worth_exchanging(inflow[name] / sized.members[name], app, is_first=name not in fed)
    ]


def in_proportion(members: Ints, places: int) -> Ints:
    """Shares that fill `places` exactly, rounded by largest remainder."""
    shares, remainders = np.divmod(members * places, max(1, members.sum()))
    shares[np.argsort(-remainders, kind="stable")[: places - shares.sum()]] += 1
    return np.asarray(shares)


def fill(site: Site, node: str, budget: Budget) -> Filling:
    """Links play no part here: the search checks them afterwards, as the paper does."""
    roles = exchangeable(site.problem.sized)
    new: dict[str, Counts] = {}
    left = _allocate(site, node, site.space.wanted, roles, new, budget)
    return Filling(None if left.any() else new)


def spread(site: Site, node: str, members: Ints, budget: Budget) -> Placement:
    """As many of `members` as there is room for below a node, in proportion."""
    new: dict[str, Counts] = {}
    _allocate(site, node, share_of(site, node, members, budget), (), new, budget)
    return new


def _allocate(
    site: Site,
    node: str,
    members: Ints,
    roles: Sequence[int],
    new: dict[str, Counts],
    budget: Budget,
) -> Ints:
    """Add to `new`, and return the members left over."""
    if not site.topology.level[node]:
        new[node] = tuple(members.tolist())
        return members * 0
    budget.spend(50 + len(site.topology.children[node]))
    for child in site.children(node):
        if not members.any():
            break
        budget.spend(40)
        share = share_of(site, child, members, budget)
        if roles and child not in site.previous_below:
            share = _exchange(site, child, share, members, roles, budget)
        if share.any():
            members = members - share + _allocate(site, child, share, roles, new, budget)
    return members


def share_of(site: Site, node: str, members: Ints, budget: Budget) -> Ints:
    """The most that a node has room for: those who were there, then the rest in proportion."""
    space = site.space
    members = np.minimum(members, space.by_role[:, space.layout.index[node]])
    kept = np.minimum(members, site.previous_below.get(node, 0))
    if not space.holds(node, kept[:, None])[0]:
        kept = kept * 0
    low, high = 0, int(min(members.sum(), space.members(node)) - kept.sum())
    share, places = kept, high
    # With mixed flavors the number of places depends on who takes them.
    while low < high:
        budget.spend(30)
        trial = kept + in_proportion(members - kept, places)
        if space.holds(node, trial[:, None])[0]:
            share, low = trial, places
        else:
            high = places - 1
        places = (low + high + 1) // 2
    return np.asarray(share)


def _exchange(
    site: Site, node: str, share: Ints, members: Ints, roles: Sequence[int], budget: Budget
) -> Ints:
    """Move app servers to the side that has more of them, and instances the other way."""
    app = site.problem.sized.roles.index(APP)
    inward = 1 if 2 * share[app] >= members[app] else -1
    for role in roles:
        step = np.zeros_like(share)
        step[app], step[role] = inward, -inward
        while 0 <= share[app] + inward <= members[app] and (
            0 <= share[role] - inward <= members[role]
        ):
            budget.spend(15)
            if not site.space.holds(node, (share + step)[:, None])[0]:
                break
            share = share + step
    return share
