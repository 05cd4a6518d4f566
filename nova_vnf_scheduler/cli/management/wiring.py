"""Checks that Nova's configuration loads the filter, the weigher and the paste filter."""

from __future__ import annotations

import configparser
import re
from collections.abc import Collection, Sequence
from typing import Any

from oslo_upgradecheck.upgradecheck import Code, Result

from nova_vnf_scheduler import errors

FILTER = "VnfChainFilter"
WEIGHER = "VnfTopologyWeigher"
FILTERS = "nova_vnf_scheduler.scheduler.all_filters"
WEIGHERS = "nova_vnf_scheduler.scheduler.all_weighers"
FACTORY = "nova_vnf_scheduler.api:filter_factory"
NOVAS_APP = "osapi_compute_app_v21"


def configures_scheduler(conf: Any) -> bool:
    """Some deployments give [filter_scheduler] to nova-scheduler alone."""
    options = ("enabled_filters", "available_filters", "weight_classes")
    places = (conf.get_location(option, "filter_scheduler") for option in options)
    return any(place.location.is_user_controlled for place in places)


def check_filter(conf: Any) -> Result:
    from nova.scheduler import filters

    enabled = conf.filter_scheduler.enabled_filters
    available = _class_names(filters.HostFilterHandler(), conf, "available_filters")
    if FILTER not in available:
        return Result(
            Code.FAILURE, f"Add a line available_filters = {FILTERS} to [filter_scheduler]."
        )
    if lost := [name for name in enabled if name not in available]:
        return Result(
            Code.FAILURE,
            f"nova-scheduler cannot find {', '.join(lost)}. [filter_scheduler] available_filters "
            "needs a line of its own for nova.scheduler.filters.all_filters.",
        )
    if FILTER not in enabled:
        return Result(Code.FAILURE, f"Add {FILTER} to the end of enabled_filters.")
    return check_order(enabled)


def check_order(enabled: Sequence[str]) -> Result:
    if later := enabled[enabled.index(FILTER) + 1 :]:
        return Result(
            Code.FAILURE,
            f"{FILTER} must be last in enabled_filters, but is followed by {', '.join(later)}.",
        )
    return Result(Code.SUCCESS)


def check_weigher(conf: Any) -> Result:
    from nova.scheduler import weights

    return check_weighers(_class_names(weights.HostWeightHandler(), conf, "weight_classes"))


def check_weighers(loaded: Collection[str]) -> Result:
    if WEIGHER not in loaded:
        return Result(
            Code.WARNING,
            f"Add {WEIGHERS} to [filter_scheduler] weight_classes. Without it, chains work, but "
            "the soft group policies ignore racks.",
        )
    if set(loaded) == {WEIGHER}:
        return Result(
            Code.WARNING,
            "Nova's own weighers are off. Put nova.scheduler.weights.all_weighers back into "
            "[filter_scheduler] weight_classes.",
        )
    return Result(Code.SUCCESS)


def _class_names(handler: Any, conf: Any, option: str) -> set[str]:
    """By Nova's own loader, so that every spelling that Nova takes counts."""
    names = set()
    for path in conf.filter_scheduler[option]:
        try:
            names |= {found.__name__ for found in handler.get_matching_classes([path])}
        except Exception as error:
            cause = str(error).partition("(")[0].strip()
            raise errors.InvalidInput(
                f"[filter_scheduler] {option}: nova-scheduler cannot load {path}: {cause}"
            ) from None
    return names


def check_paste(conf: Any) -> Result:
    name = conf.wsgi.api_paste_config
    path = conf.find_file(name)
    if not path:
        return Result(Code.WARNING, f"Not checked: there is no {name}. Run this beside nova-api.")
    paste = configparser.ConfigParser(interpolation=None)
    try:
        with open(path, encoding="utf-8") as file:
            paste.read_file(file)
    except (OSError, UnicodeError, configparser.Error) as error:
        return Result(Code.FAILURE, f"{path} cannot be read: {error}")
    ours = {
        section.removeprefix("filter:").strip()
        for section in paste.sections()
        if re.sub(r"\s", "", paste[section].get("paste.filter_factory", "")) == FACTORY
    }
    if not ours:
        return Result(Code.FAILURE, f"{path} has no filter with paste.filter_factory = {FACTORY}.")
    pipelines = {
        section: steps
        for section in paste.sections()
        if NOVAS_APP in (steps := paste[section].get("keystone", "").split())
    }
    if not pipelines:
        return Result(Code.WARNING, f"Not checked: {path} has no keystone pipeline of Nova's.")
    lacking = [section for section, steps in pipelines.items() if not _is_served(steps, ours)]
    if not lacking:
        return Result(Code.SUCCESS, path)
    return Result(
        Code.WARNING if all("legacy" in section for section in lacking) else Code.FAILURE,
        f"In {path}, put {min(ours)} once after keystonecontext in "
        f"{' and '.join(f'[{section}]' for section in lacking)}.",
    )


def _is_served(steps: Sequence[str], ours: set[str]) -> bool:
    relevant = [step for step in steps if step in ours or step in ("keystonecontext", NOVAS_APP)]
    return [step in ours for step in relevant] == [False, True, False]
