"""The manual's examples are real."""

import json
import re
import shlex
from pathlib import Path

import pytest

from orchestrator.api import Orchestrator
from tests.support.processes import json_lines, sfcd

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_index_has_every_page():
    linked = set(re.findall(r"\]\((\w+\.md)", (ROOT / "docs" / "README.md").read_text()))
    assert linked | {"README.md"} == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_protocol_shows_a_real_decision():
    event, decision, _report = map(json.loads, blocks("docs/protocol.md", "json"))
    assert Orchestrator("internet2", policy="hca").decide(event) == decision


def test_the_python_example_runs():
    (example,) = blocks("docs/replay.md", "python")
    names = {}
    exec(example, names)
    assert names["decision"]["status"] == "accepted"


def test_the_example_files_work_together(tmp_path):
    topology, catalogue = tmp_path / "topology.yaml", tmp_path / "catalogue.yaml"
    network, _overlay, functions = blocks("docs/files.md", "yaml")
    topology.write_text(network)
    catalogue.write_text(functions)
    event = {"type": "arrival", "chain": "c", "source": "SALT", "target": "SALT", "users": 1}
    decision = Orchestrator(topology, catalogue=catalogue).decide(event | {"service": "secure"})
    assert decision["chains"][0]["nodes"] == ["SEAT", "SEAT"]


def test_the_protected_service_is_placed_and_refused_as_shown(tmp_path):
    topology, catalogue = tmp_path / "topology.yaml", tmp_path / "catalogue.yaml"
    for path, text in zip((topology, catalogue), blocks("docs/rules.md", "yaml"), strict=True):
        path.write_text(text)
    (trace,), (refusal,) = blocks("docs/rules.md", "csv"), blocks("docs/rules.md", "text")
    flags = "--topology", topology, "--catalogue", catalogue, "--decisions", "-"
    *placed, third = json_lines(sfcd("replay", "-", *flags, stdin=trace).stdout)
    assert [set(each["chains"][0]["nodes"]) for each in placed] == [{"east1"}, {"west1"}]
    assert third["reason"] == {"code": "not_apart", "message": refusal.strip()}


def test_the_guide_to_chains_shows_real_output(serve, tmp_path):
    daemon = serve()
    session = "".join(blocks("docs/chains.md", "console"))
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*?)(?=\$|\Z)", session, re.M):
        program, *words = shlex.split(command)
        if program == "cat":
            (tmp_path / words[0]).write_text(shown)
            continue
        words = [tmp_path / word if word.endswith((".csv", ".yaml")) else word for word in words]
        where = ["--http", daemon.http] if words[0] == "chains" else ["--broker", daemon.url]
        assert sfcd(*words, *where, check=False).stdout == shown, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_modules_that_are_named_exist(page):
    for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text()):
        assert (ROOT / name).exists() or (ROOT / "orchestrator" / name).exists(), name
