"""A number too long for Python gets a message of sfcd's own, wherever it is written."""

import json

import pytest

from orchestrator.api import Orchestrator
from orchestrator.errors import quote, unknown
from tests.support.networks import voip
from tests.support.processes import sfcd

HUGE = "9" * 5000
EVENT = json.dumps(voip(users="@")).replace('"@"', "@")
TOO_LONG = "the event has a number of over 4300 digits"
REPLAY = "replay file --topology internet2"


@pytest.mark.parametrize(
    ("command", "file", "message"),
    [
        (REPLAY, EVENT, TOO_LONG),
        (REPLAY, f"[\n{EVENT}\n]", TOO_LONG),
        (REPLAY, "chain,service,source,target,users\nc,web,SEAT,SALT,@", "users: should be a"),
        ("topology file", '{"nodes": [{"id": "a", "cores": @}], "links": []}', "cores: should"),
        ("topology file", "nodes: [{id: a, cores: @}]\nlinks: []", "cores: should"),
        ("topology file", "%YAML 1.@\n---\nnodes: []", "a number or an escape is out of range"),
        ("topology file", 'graph [ node [ id 0 label "&#@;" ] ]', "took the paper's cores"),
        ("check --topology internet2 --config file", "history: @", "at most 4300 digits"),
        ("check --topology internet2 --history @", "", "at most 4300 digits"),
        ("check --topology internet2 --http @", "", "a port up to 65535"),
        ("trace --topology internet2 --seed @", "", "at most 4300 digits"),
        ("trace --topology internet2 --users 1-@", "", "at most 4300 digits"),
        ("record --count @", "", "at most 4300 digits"),
        ("send resize --chain c --users @", "", "at most 4300 digits"),
    ],
    ids=lambda text: text[:30],
)
def test_in_a_file_or_a_flag(tmp_path, command, file, message):
    (tmp_path / "file").write_text(file.replace("@", HUGE))
    words = (tmp_path / w if w == "file" else w.replace("@", HUGE) for w in command.split())
    said = sfcd(*words, check=False).stderr
    assert message in said
    assert "sys." not in said
    assert len(said) < 500


def test_in_the_python_interface():
    decision = Orchestrator("internet2").decide(voip(users=10**5000))
    assert decision["reason"] == {"code": "too_large", "message": TOO_LONG}


def test_in_a_message():
    assert quote(10**5000) == quote([10**5000]) == "a number too long to show"
    assert unknown("key", 10**5000, []) == "unknown key a number too long to show"
