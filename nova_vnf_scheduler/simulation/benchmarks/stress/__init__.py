"""nova-vnf bench stress: many processes on one ledger, killed and frozen at random.

It fails if any of these counts is not 0:

links_over_capacity, hosts_over_capacity
    Exceeded at any moment, by a recount from the servers' real hosts and the free slots.
off_their_slots
    Servers that reached a host before the ledger charged for it.
lost_updates
    Versions of a chain that were committed twice.
stale_reads
    Admitted chains that another node did not know.
leaked
    Differences between the cloud and any node's ledger, after one last reconcile.
wrong_refusals
    Chains, boots and single moves that fitted beside all that may have been held meanwhile.
    A drain's refusal is not judged.
"""
