"""The planner's front door: size a chain, and plan a problem with a strategy."""

from __future__ import annotations

import functools
from typing import Any, cast

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import DEFAULT_STRATEGY, Chain
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning import refusal
from nova_vnf_scheduler.planning.problem import Impossible, Plan, Problem, Proposal, Strategy
from nova_vnf_scheduler.planning.strategies.auto import Auto
from nova_vnf_scheduler.planning.validator import validate
from nova_vnf_scheduler.routing import order

NAMESPACE = "nova_vnf_scheduler.strategies"


def sized(chain: Chain) -> SizedChain:
    """With its functions in the order that we choose, if the chain leaves that to us."""
    return sizing.size(order.reordered(chain))


@functools.cache
def _entry_points() -> dict[str, Any]:
    """Finding them reads every installed package, which the default strategy is spared."""
    from importlib import metadata

    return {each.name: each for each in metadata.entry_points(group=NAMESPACE)}


def strategy_names() -> list[str]:
    return sorted(_entry_points())


@functools.cache
def _load(name: str) -> Strategy:
    return Auto() if name == DEFAULT_STRATEGY else cast(Strategy, _entry_points()[name].load()())


def check(problem: Problem, strategy: str | Strategy | None = None) -> Strategy:
    """The strategy to use. Raises InvalidInput if the chain names something that is not there."""
    chain = problem.sized.chain
    # Each of these resolves names in the chain against the topology.
    _ = problem.highest_level, problem.spreads, problem.demand
    if not isinstance(strategy, str | None):
        return strategy
    name = strategy or chain.strategy or DEFAULT_STRATEGY
    if name != DEFAULT_STRATEGY and name not in strategy_names():
        cause = f'there is no strategy "{name}"; there are {", ".join(strategy_names())}'
        raise errors.InvalidInput(cause) if strategy else chain.invalid("strategy", cause)
    return _load(name)


def plan(problem: Problem, strategy: str | Strategy | None = None, *, explain: bool = True) -> Plan:
    """Plan with the given strategy, else the chain's, else the default, in bounded work.

    Raises DoesNotFit. Finding out what is short takes further searches, which a caller that
    only counts refusals can skip with `explain`.
    """
    chosen = check(problem, strategy)
    answer = chosen.propose(problem)
    if isinstance(answer, Proposal):
        return validate(problem, answer)
    if not explain:
        raise errors.DoesNotFit(f"{problem.describe()} does not fit.")
    proven = isinstance(answer, Impossible)
    raise refusal.explain(problem, proven=proven, by_auto=isinstance(chosen, Auto))
