"""nova-vnf bench stress: many processes on one ledger, killed at random."""
