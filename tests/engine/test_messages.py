"""Messages name the cause, with the numbers that an operator sees."""

import pytest

from orchestrator.engine.chain_events import holder_of
from orchestrator.protocol.narration import result_in_words
from tests.support.networks import Bench, arrival, layout, link_event, node_event, resize

LINE = layout(
    {"A": 2, "B": 0, "C": 0, "alone": 0}, [("A", "B", 1), ("B", "C", 1, {"bandwidth_mbps": 10})]
)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([node_event("down", "B")], "node B is down"),
        (
            [node_event("down", "C"), link_event("down", "B", "A")],
            "node C and the link A - B are down",
        ),
    ],
)
def test_a_stranded_chain_names_what_is_down(faults, cause):
    bench = Bench(LINE)
    bench.place("c", "A", "C")
    for fault in faults:
        bench.accept(fault)
    with bench.engine.what_if() as trial:
        assert holder_of(trial, "c")["message"] == f"no route leads from A to C: {cause}"


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (arrival("d", "A", "alone"), "no links join them"),
        (
            arrival("d", "A", "C", bound=1),
            "its quickest route alone takes 2 ms, over its bound of 1 ms",
        ),
        (arrival("d", "A", "A", 10, "FG"), "A has 1.5 cores free and would need 2 cores"),
        (resize("c", 25), "In place: A has 1.5 cores free and would need 2 cores"),
        (resize("c", 15), "has 5 Mbit/s free and would need 10 Mbit/s"),
    ],
)
def test_a_refusal_quotes_what_is_really_free(event, words):
    bench = Bench(LINE)
    bench.place("c", "A", "C", 5, bandwidth_kbps=1000)
    assert words in bench.refuse(event)["message"]


def test_a_reroute_is_called_that():
    links = [("A", "B", 1), ("A", "C", 1), ("C", "B", 1)]
    bench = Bench(layout({"A": 2, "B": 0, "C": 0}, links))
    for name in "cd":
        bench.place(name, "A", "B")
    outcome = bench.engine.handle(link_event("down", "A", "B"))
    assert result_in_words(outcome.decision) == "2 rerouted"
    assert result_in_words(outcome.decision, None, outcome.changes) == "2 rerouted"
