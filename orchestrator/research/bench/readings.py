"""Bursts of events on a daemon that gets 10,000 readings a second, against bursts without any."""

import json
import random
import time
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import cycle, islice

from orchestrator.client import Broker, Chain, Follower, Query, Reading, Sender
from orchestrator.research.bench.common import MEDIUM_NETWORK, Table, scratch, standard_events
from orchestrator.research.bench.processes import Mosquitto, daemon

_READINGS_PER_SECOND, _BATCH = 10_000, 250


def measure(*, quick: bool) -> Table:
    network, live, turns = ("internet2", 20, 1) if quick else (MEDIUM_NETWORK, 1000, 10)
    seconds = dict.fromkeys((0, _READINGS_PER_SECOND), 0.0)
    with scratch() as folder, Mosquitto(folder) as mosquitto, daemon(folder, mosquitto, network):
        broker = Broker(mosquitto.access.address.host, mosquitto.access.address.port)
        with Sender(broker) as sender, Query(broker, "state") as query, Follower(broker) as prober:
            sender.send_all(map(json.loads, standard_events(network, live, 2 * live)))
            chains: list[Chain] = query.fetch()["chains"]
            burst = [event for chain in chains for event in _visit_beside(chain)]
            rng = random.Random(1)
            readings = cycle([_reading_of(chain, rng) for chain in chains * 7])
            for rate in [*seconds] * turns:  # In turns, since the machine's speed varies.
                with ThreadPoolExecutor(1) as thread:
                    started, sending = time.perf_counter(), thread.submit(sender.send_all, burst)
                    while not wait([sending], _BATCH / rate if rate else None).done:
                        prober.send_readings(list(islice(readings, _BATCH)))
                    seconds[rate] += time.perf_counter() - started
    rows = [
        (f"{r:,}", f"{turns * len(burst) / s:,.0f}", f"{seconds[0] / s:.2f}")
        for r, s in seconds.items()
    ]
    return [("readings/s", "events/s", "ratio"), *rows]


def _visit_beside(chain: Chain) -> list[dict[str, object]]:
    ends = {"source": chain["source"], "target": chain["target"]}
    arrival = {"type": "arrival", "chain": "visitor", "service": "web", "users": 5, **ends}
    return [arrival, {"type": "departure", "chain": "visitor"}]


def _reading_of(chain: Chain, rng: random.Random) -> Reading:
    latency = round((chain["latency_ms"] or 0) * rng.gauss(1, 0.02), 3)
    return Reading(chain=chain["chain"], seq=chain["seq"], latency_ms=latency, sent=5, lost=0)
