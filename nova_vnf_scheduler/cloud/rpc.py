"""Putting the judge's questions to nova-scheduler, over Nova's own RPC.

Only that process is sure to have the scheduler's options and third-party filters. Nova has no
hook for a plugin's RPC endpoint, so we add methods to its manager, and replace none.
"""

from __future__ import annotations

import json
import threading
from collections.abc import Collection, Iterable, Sequence
from concurrent import futures
from typing import Any, NamedTuple

import oslo_messaging
from nova import conf as nova_conf
from nova.scheduler import rpcapi

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.cloud.judge import OUR_FILTER, Judge
from nova_vnf_scheduler.cloud.placement import Answer, Placement
from nova_vnf_scheduler.service.cloud import Ask, Offers, Pool, Rooms, Trial, Veto

# A change to the messages needs a new name, so that releases can run side by side.
METHOD = "vnf_judge_v1"
WIRING_METHOD = "vnf_wiring_v1"
# Schedulers take messages in turn, so another try may reach one that has the method.
_ATTEMPTS = 6
_WIRING_SECONDS = 15
_REMEDY = (
    "Install this release there, add the filter to the end of [filter_scheduler] "
    "enabled_filters, and restart it."
)


class Wiring(NamedTuple):
    """The classes that a running scheduler has loaded."""

    filters: Sequence[str]
    weighers: Sequence[str]


def serve(placement: Placement) -> None:
    """Answer in this process."""
    from nova.scheduler import manager

    def answer(
        _: Any, context: Any, asks: list[Any], trials: Any, racks: list[str], answers: str
    ) -> Any:
        known = {query: Answer(*each) for query, each in json.loads(answers or "{}").items()}
        judge, table = Judge(placement, racks=racks, answers=known), [Ask(*ask) for ask in asks]
        try:
            return _offers(judge, table) if trials is None else _vetoes(judge, table, trials)
        except (errors.InvalidInput, errors.Unavailable) as error:
            return {"error": [error.code, str(error), error.for_tenant]}

    def wiring(scheduler: Any, context: Any) -> list[list[str]]:
        loaded = (scheduler.host_manager.enabled_filters, scheduler.host_manager.weighers)
        return [[type(each).__name__ for each in some] for some in loaded]

    setattr(manager.SchedulerManager, METHOD, answer)
    setattr(manager.SchedulerManager, WIRING_METHOD, wiring)


def _offers(judge: Judge, asks: list[Ask]) -> dict[str, Any]:
    offers = judge.offers(asks)
    numbers = {hosts: n for n, hosts in enumerate(set(map(frozenset, offers.hosts.values())))}
    # As text, which oslo.messaging does not copy item by item.
    bulk = [*offers.rooms, list(numbers), offers.in_service, offers.sizes]
    return {
        "hosts": [numbers[frozenset(offers.hosts[ask])] for ask in asks],
        "offers": json.dumps(bulk, default=list),
        "answers": json.dumps(judge.answers) if judge.answers else "",
    }


def _vetoes(judge: Judge, asks: list[Ask], trials: list[Any]) -> dict[str, Any]:
    vetoes = judge.try_hosts(
        [Trial(host, _pick(asks, held), _pick(asks, new), now) for host, held, new, now in trials]
    )
    return {"vetoes": [veto and [list(map(asks.index, veto.asks)), veto.by] for veto in vetoes]}


def _pick(asks: Sequence[Ask], numbers: Iterable[int]) -> tuple[Ask, ...]:
    return tuple(asks[number] for number in numbers)


class RemoteJudge:
    """Each ask, and each set of hosts, is sent once, and then named by its number."""

    def __init__(self, racks: Sequence[str] = ()) -> None:
        self._racks = list(racks)
        # Another scheduler may take the next call, so Placement's answers travel with it.
        self._answers = ""

    def offers(self, asks: Collection[Ask]) -> Offers:
        table = list(asks)
        answer = _call(table, trials=None, racks=self._racks, answers="")
        self._answers = answer["answers"]
        free, pools, sets, in_service, sizes = json.loads(answer["offers"])
        sets = list(map(frozenset, sets))
        hosts = {ask: sets[number] for ask, number in zip(table, answer["hosts"], strict=True)}
        return Offers(hosts, Rooms(free, [Pool(*pool) for pool in pools]), in_service, sizes)

    def try_hosts(self, trials: Sequence[Trial]) -> list[Veto | None]:
        table = list({ask for trial in trials for ask in (*trial.held, *trial.new)})
        number = {ask: n for n, ask in enumerate(table)}.get
        sent = [[t.host, [*map(number, t.held)], [*map(number, t.new)], t.is_now] for t in trials]
        if not sent:
            return []
        # Only once: a later trial may follow a lost race.
        answers, self._answers = self._answers, ""
        vetoes = _call(table, trials=sent, racks=self._racks, answers=answers)["vetoes"]
        return [veto and Veto(_pick(table, veto[0]), veto[1]) for veto in vetoes]


def _ask_one(client: Any, method: str, **arguments: Any) -> Any:
    """None if the scheduler whose turn it is lacks the method."""
    try:
        with cells.admin_context() as context:
            return client.call(context, method, **arguments)
    except oslo_messaging.MessagingException as error:
        if "NoSuchMethod" in (getattr(error, "exc_type", None), type(error).__name__):
            return None
        raise errors.Unavailable(
            f"nova-scheduler did not answer: {error}",
            for_tenant="Nova's scheduler is unavailable; try again later.",
        ) from error


def _no_filter(who: str) -> str:
    return f"{who} this release's {OUR_FILTER}, so a chain's members would land anywhere. {_REMEDY}"


def _call(asks: list[Ask], **arguments: Any) -> Any:
    client = rpcapi.SchedulerAPI().client.prepare(
        call_monitor_timeout=nova_conf.CONF.rpc_response_timeout,
        timeout=nova_conf.CONF.long_rpc_timeout,
    )
    for _ in range(_ATTEMPTS):
        answer = _ask_one(client, METHOD, asks=list(map(list, asks)), **arguments)
        if answer is None:
            continue
        if "error" not in answer:
            return answer
        code, message, for_tenant = answer["error"]
        kind = errors.InvalidInput if code == errors.InvalidInput.code else errors.Unavailable
        raise kind(message, for_tenant=for_tenant)
    raise errors.Unavailable(
        _no_filter("No nova-scheduler runs"),
        for_tenant=f"The operator has not enabled {OUR_FILTER} in Nova's scheduler.",
    )


def wirings() -> list[Wiring]:
    """Of a few schedulers in turn. Raises Conflict if one of them lacks the filter."""
    asking: futures.Future[list[Any]] = futures.Future()

    def ask() -> None:
        try:
            client = rpcapi.SchedulerAPI().client.prepare(timeout=_WIRING_SECONDS)
            asking.set_result([_ask_one(client, WIRING_METHOD) for _ in range(_ATTEMPTS)])
        except Exception as error:
            asking.set_exception(error)

    # oslo.messaging waits for ever for a broker that is down, whatever the time-out.
    threading.Thread(target=ask, daemon=True).start()
    if not futures.wait([asking], _WIRING_SECONDS).done:
        raise errors.Unavailable(f"nova-scheduler did not answer in {_WIRING_SECONDS} s")
    answers = asking.result()
    if not all(answers):
        who = "Not every nova-scheduler runs" if any(answers) else "No nova-scheduler runs"
        raise errors.Conflict(_no_filter(who))
    return [Wiring(*answer) for answer in answers]
