import asyncio

import pytest

from orchestrator.engine.arrivals import chain_of
from orchestrator.planning.remedies import remedies_for
from orchestrator.protocol.parsing import parse
from tests.support.networks import Bench, arrival, layout

# The host takes 40 users, and the way over it 70.5 ms in two hops.
NETWORK = layout(
    {"a": 0, "host": {"cores": 4, "labels": {"site": "east"}}, "z": 0, "island": 0},
    [("a", "host", 30), ("host", "z", 40.5)],
)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"max_latency_ms": 60}, ["a bound of 71 ms"]),
        ({"users": 52}, ["12 users fewer (40)"]),
        ({"users": 41, "max_latency_ms": 0.5}, ["1 user fewer (40) with a bound of 71 ms"]),
        ({"max_hops": 0}, ["`max_hops` of 2"]),
        ({"require": {"site": "west"}}, ["leaving out `require`"]),
        ({"target": "island", "users": 5, "max_latency_ms": 60}, []),
    ],
)
def test_a_remedy_is_the_least_change_that_is_admitted(fields, expected):
    bench, event = Bench(NETWORK, "hca-online"), arrival("c", "a", "z") | fields
    engine = bench.engine
    bench.refuse(event)

    async def admits(change):
        return engine.try_out(event | change)["status"] == "accepted"

    chain = chain_of(parse(event), engine.state.network.topology, engine.catalogue)
    remedies = asyncio.run(remedies_for(chain, admits))
    assert [remedy["words"] for remedy in remedies] == expected
    for remedy in remedies:
        assert bench.accept(event | remedy["change"])["seq"] == 2
