"""A seeded trace for Internet2 with every type of event."""

import json
import random

from orchestrator.formats.topology import load_topology
from orchestrator.research.bench.common import standard_events
from tests.support.networks import link_event, node_event, resize


def eventful_trace(arrivals=150, seed=3):
    rng, topology, events, mend = random.Random(seed), load_topology("internet2"), [], None
    for number, payload in enumerate(standard_events("internet2", 60, arrivals, seed=seed), 1):
        event, extra = json.loads(payload), None
        link, node = rng.choice(topology.links), rng.choice(sorted(topology.nodes))
        ends = link.source, link.target
        if number % 25 == 0:
            extra, mend = (
                (mend, None)
                if mend
                else rng.choice(
                    [
                        (node_event("down", node), node_event("up", node)),
                        (node_event("drain", node), node_event("up", node)),
                        (link_event("down", *ends), link_event("up", *ends)),
                        (
                            link_event("update", *ends, latency_ms=40, bandwidth_mbps=300),
                            link_event("update", *ends, latency_ms=5),
                        ),
                    ]
                )
            )
        elif number % 12 == 0:
            extra = {"type": "consolidate"}
        elif number % 7 == 0:
            extra = resize(event["chain"], rng.randint(1, 60))
        events.append(event)
        if extra:
            events.append({"event_id": f"x{number}", "time": event["time"], **extra})
    return [json.dumps(event).encode() for event in events]
