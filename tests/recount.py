"""The documented traffic model, written again with nothing of the product's.

Chains here are plain dictionaries whose rates are numbers of Mbit/s.
"""

import math
from collections import defaultdict
from fractions import Fraction


def exact(number):
    return Fraction(str(number))


def ingress_at(chain, hour):
    for period in chain.get("periods", []):
        start, end = map(int, period["hours"].split("-"))
        if start <= hour < end or (end < start and not end <= hour < start):
            return exact(period["ingress"])
    app = chain.get("app", {})
    return exact(chain.get("ingress", app.get("count", 0) * app.get("external", 0)))


def onward(chain, hour):
    """(sender, receiver, rate), for functions that are listed upstream first."""
    functions, app = chain.get("functions", []), chain.get("app")
    names = [function["name"] for function in functions] + ["app" if app else "out"]
    found = [("in", names[0], ingress_at(chain, hour))]
    found += [("in", each["name"], exact(each.get("ingress", 0))) for each in functions]
    for function, following in zip(functions, names[1:], strict=True):
        inflow = sum(rate for _, receiver, rate in found if receiver == function["name"])
        shares = function.get("next", {following: 1}) or {names[-1]: 1}
        for receiver, share in shares.items():
            rate = inflow * exact(function.get("ratio", 1)) * share / sum(shares.values())
            found.append((function["name"], receiver, rate))
    return found


def replies(chain):
    """The app's outside traffic. With `through`, each whole path carries its part in reverse."""
    app = chain.get("app")
    outflow = app["count"] * exact(app.get("external", 0)) if app else 0
    if chain.get("replies") != "through":
        return [("app", "out", outflow)] if app else []
    busiest = onward(chain, max(range(24), key=lambda hour: ingress_at(chain, hour)))

    def back_from(role, rate):
        received = [(sender, part) for sender, to, part in busiest if to == role and part]
        for sender, part in received:
            share = rate * part / sum(each for _, each in received)
            yield role, "out" if sender == "in" else sender, share
            yield from back_from(sender, share)

    return list(back_from("app", outflow))


def edges(chain, hour):
    return onward(chain, hour) + replies(chain)


def is_below(parents, node, link):
    while node is not None and node != link:
        node = parents.get(node)
    return node == link


def chain_loads(parents, chain, members, hour=0, targets=(), outside=None):
    """Exact {link: [up, down]} for (role, host) `members`; `targets` are lists of hosts."""
    nodes = defaultdict(list)
    for role, host in members:
        nodes[role].append(host)
    nodes["in"], nodes["out"] = [chain.get("source", outside)], [chain.get("destination", outside)]
    flows, app = edges(chain, hour), chain.get("app", {})
    for number, hosts in enumerate(targets):
        nodes[number] = hosts
        flows.append(("app", number, app["count"] * exact(app["external"])))
    loads = {}
    for link in parents:
        below = {r: sum(is_below(parents, n, link) for n in nodes[r]) for r in nodes}
        hose = min(below.get("app", 0), app.get("count", 0) - below.get("app", 0))
        up = down = hose * exact(app.get("internal", 0))
        for sender, receiver, rate in flows:
            u, v = (Fraction(below[role], len(nodes[role])) for role in (sender, receiver))
            if chain.get("steering") == "hashed":
                up, down = up + rate * u * (1 - v), down + rate * v * (1 - u)
            elif chain.get("steering") == "any":
                up, down = up + rate * u * (v < 1), down + rate * (1 - u) * (v > 0)
            else:
                up, down = up + rate * max(0, u - v), down + rate * max(0, v - u)
        loads[link] = [up, down]
    return loads


def recount(parents, chains, outside=None):
    """{link: (up, down)} in Mbit/s at the busiest hour, for {ID: (chain, members)}."""
    hours = range(24) if any("periods" in chain for chain, _ in chains.values()) else [0]
    totals = {link: [[0, 0] for _ in hours] for link in parents}
    for chain, members in chains.values():
        targets = [
            [host for role, host in chains[target][1] if role == edges(chains[target][0], 0)[0][1]]
            for target in chain.get("talks_to", [])
            if target in chains
        ]
        for hour in hours:
            for link, load in chain_loads(parents, chain, members, hour, targets, outside).items():
                for way in (0, 1):
                    totals[link][hour][way] += math.ceil(load[way] * 1000)
    return {
        link: tuple(max(rates) / 1000 for rates in zip(*by_hour, strict=True))
        for link, by_hour in totals.items()
    }
