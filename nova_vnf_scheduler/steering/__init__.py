"""Delivers the steering table of each chain with an `address`: to its router and its members.

`orders` says what each member is told, `network` does Neutron's part, and `steerer` keeps both in
step with the ledger, which holds the routes in force.
"""
