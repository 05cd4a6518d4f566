"""The papers' evaluations and the benchmarks, on the scheduler's own planner."""
