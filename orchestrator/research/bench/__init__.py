"""Benchmarks. Each gives a table, with every timing beside a baseline from the same run."""
