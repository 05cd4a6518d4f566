"""nova-vnf bench stress: many processes on one ledger, killed and frozen at random."""
