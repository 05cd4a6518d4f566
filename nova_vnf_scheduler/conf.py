"""The [vnf_scheduler] options of nova.conf."""

from __future__ import annotations

from typing import Any

from oslo_config import cfg, types

from nova_vnf_scheduler.formats.numbers import parse_bandwidth
from nova_vnf_scheduler.model.chain import DEFAULT_STRATEGY, Steering
from nova_vnf_scheduler.planning.problem import DEFAULT_MIN_UTILISATION

GROUP = "vnf_scheduler"
NO_LIMIT = -1
# Those that Neutron takes, but for 0, which is no mark.
DSCP_MARKS = [*range(8, 42, 2), 44, 46, 48, 56]


class _BandwidthLimit(types.String):
    def __call__(self, value: Any) -> str:
        text: str = super().__call__(value)
        if text != str(NO_LIMIT):
            parse_bandwidth(text)
        return text


OPTIONS = [
    cfg.StrOpt(
        "connection",
        default="sqlite:///$state_path/vnf_scheduler.sqlite",
        secret=True,
        help="SQLAlchemy URL of the ledger. Every nova-api and nova-scheduler must reach the "
        "same one, so SQLite suits a single controller only. Write a dollar sign twice. Nova's "
        "[database] options do not apply.",
    ),
    cfg.IntOpt(
        "ledger_timeout",
        default=15,
        min=1,
        help="Seconds that work on a chain waits for the ledger's database before it fails. "
        "MariaDB also rolls back a writer that is silent for this long.",
    ),
    cfg.FloatOpt(
        "ordinary_wait",
        default=2.0,
        min=0.1,
        help="Seconds that an ordinary server waits for the ledger before it goes on without. "
        "Later ones do not wait until the ledger answers again.",
    ),
    cfg.StrOpt(
        "strategy",
        default=DEFAULT_STRATEGY,
        help="The planning strategy for chains that name none.",
    ),
    cfg.StrOpt(
        "steering",
        default=Steering.LOCAL.value,
        choices=[steering.value for steering in Steering],
        help="The steering of new chains that name none. Only 'any' holds for appliances whose "
        "traffic nothing steers. A chain keeps its steering until a change names another.",
    ),
    cfg.FloatOpt(
        "min_utilisation",
        default=DEFAULT_MIN_UTILISATION,
        min=0.01,
        max=1.0,
        help="When a chain fits nowhere, instances are added to spread its traffic until every "
        "function is used less than this.",
    ),
    cfg.IntOpt(
        "lease_timeout",
        default=600,
        min=1,
        help="Seconds after which a slot that was promised to a boot, and never used, is freed. "
        "Keep it above the longest time that scheduling can take.",
    ),
    cfg.IntOpt(
        "empty_chain_lifetime",
        default=3600,
        min=NO_LIMIT,
        help="Seconds after which a chain with no servers expires and its reservation is "
        "released. -1 is never.",
    ),
    cfg.BoolOpt(
        "listen",
        default=True,
        help="Where Nova sends versioned notifications, the reconciler also listens to them, and "
        "updates a chain within seconds of a change to its servers.",
    ),
    cfg.BoolOpt(
        "police",
        default=False,
        mutable=True,
        help="The reconciler limits each member's ports to its share of what its chain declared, "
        "with Neutron QoS policies. It removes them when this is off. The user in [neutron] needs "
        "the admin role.",
    ),
    cfg.Opt(
        "dscp_mark",
        type=types.Integer(choices=DSCP_MARKS),
        mutable=True,
        help="With police, mark what members send with this DSCP value, so that switches can "
        "serve it before the traffic of ordinary servers.",
    ),
    cfg.IntOpt(
        "route_delay",
        default=30,
        min=1,
        help="Seconds that a steered chain's members may take to learn new routes, during which "
        "the old ones stay reserved. Keep it 10 above [api] metadata_cache_expiration.",
    ),
    cfg.Opt(
        "project_ingress_limit",
        type=_BandwidthLimit(),
        default="100G",
        help="The most ingress that one project's chains may reserve, each at its peak. A chain "
        "that reserves more than its ingress on some link counts for that. A bare number is "
        "Mbit/s, and -1 is no limit.",
    ),
    cfg.IntOpt(
        "project_free_slot_limit",
        default=256,
        min=NO_LIMIT,
        help="The most slots without a server that one project's chains may hold. -1 is no limit.",
    ),
    cfg.BoolOpt(
        "narrow_query",
        default=True,
        help="Limit the Placement queries of members and of new chains to the planned hosts and "
        "racks, which makes them much faster in a large cloud. The reconciler keeps a Placement "
        "aggregate for each rack while this is on, and removes them when it is off.",
    ),
    cfg.IntOpt(
        "summary_age",
        default=60,
        min=0,
        help="With narrow_query and at least 100 hosts, for how many seconds nova-api chooses new "
        "chains' subtrees from its last reading of the whole cloud. For so long, a chain may get "
        "a higher subtree than freed room allows. 0 reads the whole cloud for every chain.",
    ),
    cfg.FloatOpt(
        "weight_multiplier",
        default=10.0,
        help="Multiplier of VnfTopologyWeigher, which extends soft-affinity and "
        "soft-anti-affinity to racks and pods. The best rack leads by half of it, so the "
        "default outweighs Nova's RAM, CPU and disk weighers together. 0 turns it off.",
    ),
    cfg.FloatOpt(
        "lone_server_weight",
        default=0.0,
        min=0.0,
        max=1.0,
        help="How strongly, as a share of weight_multiplier, servers in no group avoid the "
        "emptiest racks, which keeps those whole for chains. 0 leaves them alone.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts(OPTIONS, group=GROUP)


def list_opts() -> list[tuple[str, list[cfg.Opt]]]:
    return [(GROUP, OPTIONS)]


def defaults(**overrides: Any) -> Any:
    """The options as they are with no configuration file."""
    conf = cfg.ConfigOpts()
    register_opts(conf)
    for name, value in overrides.items():
        conf.set_override(name, value, GROUP)
    return conf[GROUP]
