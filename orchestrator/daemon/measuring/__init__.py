"""What the chains really get, according to the readings on `sfc/measurements`.

Readings are not events: they get no decision, are not stored, and never reach the engine. A new
leader therefore starts with every chain unmeasured.

1. `listener.py` takes the messages from the broker, and drops floods.
2. `readings.py` keeps the last few readings of each chain, and gives each chain a `Verdict`.
3. `learner.py` is the task that compares them with the model, and with `--learn` corrects it. The
   corrections are ordinary events. `differences.py` has its rules, and `fit.py` the arithmetic.
"""
