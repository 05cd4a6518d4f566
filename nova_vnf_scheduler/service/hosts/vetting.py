"""Trying a plan's hosts with Nova's own filters, and remembering what they refuse.

Placement's totals say nothing of NUMA cells, devices or aggregates. So we plan on the totals, try
the chosen hosts, exclude what fails, and plan again.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeVar

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.room import Exclusion
from nova_vnf_scheduler.service.cloud import Ask, Trial, Veto

Asks = tuple[Ask, ...]
T = TypeVar("T")


class Vetting:
    """Hosts have the topology's names here, and `names` gives Nova's."""

    def __init__(
        self,
        try_hosts: Callable[[Sequence[Trial]], Sequence[Veto | None]],
        names: Mapping[str, str],
    ) -> None:
        self._try_hosts = try_hosts
        self._names = names
        self._passed: set[Trial] = set()
        # By host: what was held there, and what failed beside it.
        self._vetoes: dict[str, list[tuple[Counter[Ask], Counter[Ask]]]] = defaultdict(list)
        self._filters: set[str] = set()
        self._put_off: list[Trial] | None = None

    def trust(self, ask: Ask, hosts: Iterable[str]) -> None:
        """Nova has just let it onto each of these by itself."""
        self._passed.update(Trial(host, (), (ask,)) for host in hosts)

    def forget_vetoes(self) -> None:
        """After a lost race, since a trial may have counted the winner's server twice."""
        self._vetoes.clear()
        self._filters.clear()

    def accepts(
        self,
        new: Mapping[str, Asks],
        held: Mapping[str, Asks],
        others: Callable[[Asks], Iterable[str]] = lambda asks: (),
    ) -> bool:
        """What fails is tried at once on all `others`, so a kind of failure costs one round."""
        vetoes = self._try(Trial(host, held.get(host, ()), asks) for host, asks in new.items())
        self._try(
            Trial(host, held.get(host, ()), asks)
            for asks in dict.fromkeys(veto.asks for veto in vetoes)
            for host in others(asks)
            if not self.refuses(host, held.get(host, ()), asks)
        )
        return not vetoes

    def at_once(self, work: Callable[[], T]) -> T:
        """Do `work` as if its trials passed, and make them in one call. If one fails, redo it."""
        self._put_off = trials = list[Trial]()
        try:
            result = work()
        finally:
            self._put_off = None
        return work() if self._try(trials) else result

    def _try(self, trials: Iterable[Trial]) -> list[Veto]:
        if self._put_off is not None:
            self._put_off += trials
            return []
        untried = [t for t in trials if t not in self._passed and t.host in self._names]
        named = [trial._replace(host=self._names[trial.host]) for trial in untried]
        vetoes = self._try_hosts(named) if named else []
        for trial, veto in zip(untried, vetoes, strict=True):
            if veto:
                self._vetoes[trial.host].append((Counter(trial.held), Counter(veto.asks)))
                self._filters.add(veto.by)
            else:
                self._passed.add(trial)
        return [veto for veto in vetoes if veto]

    def _beside(self, host: str, held: Asks) -> list[Counter[Ask]]:
        return [new for then, new in self._vetoes.get(host, ()) if then <= Counter(held)]

    def refusals(self, held: Mapping[str, Asks]) -> dict[str, list[Counter[Ask]]]:
        return {host: self._beside(host, held.get(host, ())) for host in self._vetoes}

    def distrust(self, refusals: Mapping[str, Sequence[Counter[Ask]]]) -> None:
        for host, failed in refusals.items():
            self._vetoes[host] += [(Counter(), each) for each in failed]

    def refuses(self, host: str, held: Asks, new: Collection[Ask]) -> bool:
        """By what is known so far."""
        return any(failed <= Counter(new) for failed in self._beside(host, held))

    def exclusions(
        self,
        asks: Sequence[Ask | None],
        held: Mapping[str, Asks],
        present: Mapping[str, Sequence[int]],
    ) -> dict[str, list[Exclusion]]:
        """By host, for a problem whose roles have these `asks`.

        A trial is of newcomers, while a plan also counts the members `present`, by host and role.
        """
        roles = {ask: tuple(n for n, each in enumerate(asks) if each == ask) for ask in asks}

        def there(host: str, ask: Ask) -> int:
            return sum(present[host][role] for role in roles[ask]) if host in present else 0

        return {
            host: [
                tuple(
                    sorted((roles[ask], count + there(host, ask)) for ask, count in failed.items())
                )
                for failed in refused
                if failed.keys() <= roles.keys()
            ]
            for host, refused in self.refusals(held).items()
        }

    def explained(self, refusal: errors.DoesNotFit) -> errors.DoesNotFit:
        if not self._filters:
            return refusal
        cause = (
            f" Nova's {' and '.join(sorted(self._filters))} lets fewer members onto "
            f"{len(self._vetoes)} host(s) than their totals suggest."
        )
        return errors.DoesNotFit(f"{refusal}{cause}", for_tenant=refusal.for_tenant + cause)
