"""Replays, the exact model, the paper and benchmarks. The daemon imports none of it."""
