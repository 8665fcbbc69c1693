import pytest

from orchestrator.formats.topology import Assumptions, load_topology


@pytest.fixture
def load(tmp_path):
    """Reads a network from its content, and keeps the warnings in `load.notes`."""

    def saved(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    def load(content, name="network.dat", *, nodes=None, overlay=None, **assumptions):
        beside = {
            "nodes": nodes and str(saved("nodes.dat", nodes)),
            "overlay": overlay and saved("overlay.yaml", overlay),
        }
        load.notes = []
        given = Assumptions(**beside, **assumptions)
        return load_topology(saved(name, content), given, load.notes.append)

    load.said = lambda words: any(words in note for note in load.notes)
    return load
