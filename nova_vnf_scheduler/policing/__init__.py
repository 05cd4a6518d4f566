"""Holds each member to its share of what its chain declared, with Neutron's QoS policies.

`limits` says what is wanted, `comparison` sets that beside what Neutron has, and `police` acts on
the difference. Nothing of it is kept in the ledger.
"""
