import re

import pytest

from orchestrator.api import Orchestrator, SfcdError
from tests.support.networks import arrival, sizes, voip

CATALOGUE = """\
functions:
  DPI: {cores_per_user: 0.02}
  FW: {cores_per_user: 0.001}
services:
  secure: {vnfs: [FW, DPI], max_latency_ms: 20, bandwidth_kbps: [500, 500, 100]}
"""


@pytest.fixture
def start(tmp_path):
    def start(text):
        (tmp_path / "catalogue.yaml").write_text(text)
        return Orchestrator("internet2", catalogue=tmp_path / "catalogue.yaml", policy="hca")

    return start


def test_a_catalogue_adds_to_the_papers_and_replaces_by_name(start):
    orchestrator = start(CATALOGUE)
    decision = orchestrator.decide(arrival("a", "WASH", "NEWY", 10, service="secure"))
    assert sizes(decision) == {("WASH", "FW"): 0.01, ("WASH", "DPI"): 0.2}
    too_far = orchestrator.decide(arrival("b", "SEAT", "NEWY", 10, service="secure"))
    assert "over its bound of 20 ms" in too_far["reason"]["message"]
    assert orchestrator.decide(voip())["status"] == "accepted"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("FW, DPI", "FW, DIP", "line 5: services.secure.vnfs[1]: unknown function 'DIP'"),
        ("500, 100", "100", "line 5: services.secure.bandwidth_kbps: has 2 numbers"),
        ("0.02", "0", "line 2: functions.DPI.cores_per_user: should be greater"),
        ("services", "service", "line 4: unknown key 'service'; the nearest known one is"),
    ],
)
def test_a_fault_is_told_by_line_and_cause(start, old, new, message):
    with pytest.raises(SfcdError, match=re.escape(message)):
        start(CATALOGUE.replace(old, new))
