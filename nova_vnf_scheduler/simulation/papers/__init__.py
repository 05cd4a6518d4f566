"""The papers' evaluations, each a `nova-vnf simulate` command or a part of one."""
