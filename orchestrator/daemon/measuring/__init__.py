"""What the chains really get, according to the readings on `sfc/measurements`.

Readings are not events: they get no decision, are not stored, and never reach the engine. A new
leader therefore starts with every chain unmeasured.

1. `daemon/mqtt/readings.py` takes the messages from the broker, and drops floods.
2. `readings.py` keeps the last few readings of each chain, and gives each chain a `Verdict`.
3. `differences.py` compares them with the model, by the arithmetic in `fit.py`.
4. `daemon/learner.py` shows the differences, and with `--learn` corrects them by ordinary events.

This package does no I/O.
"""
