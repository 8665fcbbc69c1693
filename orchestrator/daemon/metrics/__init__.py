"""What Prometheus scrapes.

`counters.py` has what is counted as it happens, and puts a scrape together. `gauges.py` computes
the rest from the present state at each scrape. No label names a chain, and none takes text that
only an event gave, so no sender can make the number of series grow.
"""
