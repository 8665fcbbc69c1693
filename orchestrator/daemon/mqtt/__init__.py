"""The daemon's side of the broker. Start with `session.py`, and then read `pipeline.py`."""
