import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from orchestrator.store.database import StoreError
from tests.store.test_journal import TRACE, export, run
from tests.support.networks import departure, node_event, states
from tests.support.processes import sfcd

STORES = Path(__file__).parent.parent / "releases"


def set_version(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")


def scribble(path):
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 8192 * 4096)
        file.write(b"\xff" * 4096)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(b""), "is damaged: it is empty"),
        (lambda path: path.write_bytes(b"words " * 999), "is damaged: file is not a database"),
        (lambda path: path.write_bytes(path.read_bytes()[:40960]), "is damaged"),
        (scribble, "is damaged"),
        (set_version, "has format 99, from a newer sfcd"),
    ],
)
def test_a_damaged_or_newer_file_is_reported_and_left_as_it_is(tmp_path, harm, message):
    run(str(tmp_path), TRACE)
    path = tmp_path / "journal.sqlite3"
    harm(path)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=message):
        run(str(tmp_path), [])
    assert path.read_bytes() == before


def test_a_store_of_format_1_opens_whole(tmp_path):
    shutil.copy(STORES / "format-1.sqlite3", tmp_path / "journal.sqlite3")
    state = str(tmp_path)
    first = json.loads(export(state)[0][0])
    repeat, mended, left = run(state, [first, node_event("up", "NEWY"), departure("own")])
    assert (repeat["seq"], repeat["chains"][0]["latency_ms"]) == (1, 45.35)
    assert (mended["seq"], states(mended)) == (8, {"c1": "placed"})
    assert "CHIC" not in mended["chains"][0]["nodes"]  # still drained
    assert states(left) == {"own": "removed"}


def test_an_export_never_overwrites_the_journal(tmp_path):
    run(str(tmp_path), TRACE[:3])
    done = sfcd("export", "--state", tmp_path, "-o", tmp_path / "journal.sqlite3", check=False)
    assert (done.returncode, len(export(str(tmp_path))[0])) == (1, 3)
