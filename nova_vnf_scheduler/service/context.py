"""What every operation of the service works with."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.service.breaker import Breaker
from nova_vnf_scheduler.service.cloud import Cloud
from nova_vnf_scheduler.service.hosts.summary import Summary


@dataclass(frozen=True)
class Service:
    ledger: Ledger
    cloud: Cloud
    options: Any  # the [vnf_scheduler] group
    clock: Callable[[], float] = time.time

    @cached_property
    def breaker(self) -> Breaker:
        return Breaker(self.ledger, self.options.ordinary_wait)

    @cached_property
    def summary(self) -> Summary:
        return Summary(self.options.summary_age)
