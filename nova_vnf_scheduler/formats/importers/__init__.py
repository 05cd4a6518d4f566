"""From the inventories that operators keep to our topology.

Each importer makes a `Draft`, either by tiers (`tiers`) or by folding a network (`folding`).
"""
