"""What Prometheus scrapes.

`definitions.py` names and describes every metric. `counters.py` has what is counted as it happens,
and puts a scrape together. `gauges.py` computes the rest from the present state at each scrape. No
label names a chain, and only the largest tenants are named, so no sender can make the number of
series grow without limit.
"""
