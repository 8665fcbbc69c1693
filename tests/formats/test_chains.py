"""Files of chains, and the fields of updates and batches in a trace's table."""

import gzip
import json

import pytest

from orchestrator.errors import SfcdError
from orchestrator.formats.chains import as_yaml, read_chains
from orchestrator.formats.trace import Trace

ONE = {"chain": "007", "service": "voip", "source": "NO", "target": "B", "max_latency_ms": 7.5}
ONE |= {
    "pinned": True,
    "match": {"protocol": "tcp", "dst_port": 80},
    "apart": {"group": "g", "by": "node"},
}
TABLE = (
    "ID;Service;From;To;Max latency (ms);Pinned;Match;Apart\n"
    "007;voip;NO;B;7,5;yes;protocol=tcp dst_port=80;g\n"
)
FLOW = (
    "{chain: 007, service: voip, source: NO, target: B, max_latency_ms: 7.5, pinned: yes, users: ,"
    " match: {protocol: tcp, dst_port: 80}, apart: g}"
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_chains([str(tmp_path / "f")], print)

    return read


@pytest.mark.parametrize(
    "content",
    [
        f"Our chains\n\n{TABLE}",
        TABLE.encode("utf-16"),
        gzip.compress(TABLE.encode()),
        f"# ours\nchains:\n  - {FLOW}\n",
        f"- {FLOW}",
        f"#{' long' * 30_000}\nchains:\n  - {FLOW}\n",
        json.dumps({"chains": [ONE]}, indent=2),
        json.dumps([ONE]),
        json.dumps(ONE | {"type": "arrival", "time": 5}),
        "".join(as_yaml([ONE])),
        f"%YAML 1.2\n---\nchains: []\n...\n--- # ours\nchains:\n  - {FLOW}\n---\n",
        f"---\n{FLOW}\n---\n".replace("tcp", "TCP"),
        TABLE.replace("Apart", "Apart;Notes;# cost centre;#tenant").replace(";g", ";g;a;b;c"),
    ],
    ids=range(13),
)
def test_every_form_gives_the_same_chain(read, content):
    assert read(content) == [ONE]


@pytest.mark.parametrize("content", ["", "# none\n", "chains:\n", "chain,service,source,target\n"])
def test_a_file_may_be_empty(read, content):
    assert read(content) == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE + "008;voip;NO", "line 3: target: is required"),
        (TABLE + TABLE.splitlines()[1], "line 3: chain: '007' is given twice"),
        (f"chains:\n  - {FLOW}\n  - {FLOW[:40]}", "line 3"),
        (
            f"chains:\n  - {FLOW}\n  - {{chain: b, prio: 1}}",
            "line 3: chains[1]: unknown key 'prio'",
        ),
        ("type,chain\ndeparture,a\n", "line 2: only arrivals"),
        ('{"chains": [{"state": "placed", "paths": []}]}', "`sfcd chains --yaml`"),
        ("nodes:\n  - {id: A}\n", "should have only the key `chains`"),
        (f"#{' long' * 30_000}\nchains: {'[' * 50_000}{']' * 50_000}", "nested too deeply"),
        ("hello\n", "not a file of chains"),
        (TABLE.replace("Max latency (ms)", "max_latency"), "nearest known one is 'max_latency_ms'"),
        (TABLE.replace("Pinned", "Owner"), "line 1: unknown column 'Owner'"),
        (f"- {FLOW}\n---\n\n- {FLOW}\n", "line 4: [0].chain: '007' is given twice"),
        (f"- {FLOW}\n---\n\n- a: b: c\n", "line 4"),
        (f"- {FLOW[:-1]}, time: 2999-01-01}}", "time: is in the future"),
        (json.dumps(ONE | {"time": 4e10}), "time: is in the future"),
    ],
    ids=range(15),
)
def test_a_broken_entry_is_an_error_of_the_whole_file(read, content, words):
    with pytest.raises(SfcdError) as error:
        read(content)
    assert words in str(error.value)


def test_a_table_can_hold_updates_batches_and_a_nodes_new_keys():
    table = (
        "type,chain,node,match,max_latency_ms,pinned,tenant,transit,functions,events\n"
        "update,a,,null,NULL,no,acme,,,\n"
        "node_update,,N,,,,,no,FW NAT=40,\n"
        'batch,,,,,,,,,"[{""type"": ""departure"", ""chain"": ""a""}]"\n'
        "departure,a,,a note,,,,,FW,\n"
    )
    warnings = []
    with Trace("t", warnings.append, content=table.encode()) as trace:
        update, node, batch, departure = (line.message for line in trace)
    assert [update[key] for key in ("match", "max_latency_ms", "pinned", "tenant")] == [
        None,
        None,
        False,
        "acme",
    ]
    assert (node["transit"], node["functions"]) == (False, {"FW": {}, "NAT": {"max_visits": 40}})
    assert batch["events"] == [departure] == [{"type": "departure", "chain": "a"}]
    assert len(warnings) == 2
