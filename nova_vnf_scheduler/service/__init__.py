"""Admit, lease, move, scale, release and reconcile: the only writer of the ledger."""
