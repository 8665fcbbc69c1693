import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from tests.support.eventful import eventful_trace
from tests.support.networks import Bench, voip
from tests.support.processes import sfcd

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"


@pytest.mark.parametrize("message", ["event", "decision"])
def test_the_published_schemas_are_those_of_the_code(message):
    assert sfcd("schema", message).stdout == (SCHEMAS / f"{message}.json").read_text()


def test_the_schemas_take_real_messages_and_refuse_wrong_ones():
    events, decisions = (
        Draft202012Validator(json.loads((SCHEMAS / f"{name}.json").read_text()))
        for name in ("event", "decision")
    )
    bench = Bench()
    dry_run = {"type": "consolidate", "dry_run": True, "time": "2026-01-01T00:00:00Z"}
    for event in [*map(json.loads, eventful_trace(60)), dry_run]:
        events.validate(event)
        decisions.validate(bench.send(event))
    assert not any(map(events.is_valid, [voip(users=0), voip(user=1), {"type": "resize"}]))
    assert not decisions.is_valid(bench.send(voip()) | {"status": "fine"})
