"""The long-running process around the engine.

The daemon takes events from the MQTT broker, has the engine decide them, commits the outcomes to
the journal, publishes the decisions, and only then acknowledges the events. Beside that it answers
queries, takes installation reports, feeds sinks, and serves metrics and the page over HTTP.

Its objects have three lifetimes:

- `Context` lasts as long as the process. It holds the health, the caches and the queued requests.
- `Leadership` lasts while this daemon is the journal's only writer. It holds the engine.
- A session (`mqtt/session.py`) lasts while the leader is connected to the broker.

One asyncio loop runs everything, except that the engine, the store and each sink work on threads.
So there are two rules for reading the engine's state from the loop. After `await
context.worker.idle()` it may be read until the next `await`, but it may hold decisions that are not
stored yet. While `leadership.state_lock` is held, all of it is stored, and so it may be published.

Read `lifecycle.py` next for the daemon's phases, and then `mqtt/pipeline.py` for the path of an
event. `assembly.py` builds the parts, and `failures.py` keeps a bug in one from stopping the rest.
"""
