"""Topologies, chains and the traffic model: plain values and formulas, no I/O."""
