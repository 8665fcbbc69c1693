"""The manual's examples are real."""

import json
import re
import shlex
from pathlib import Path

import pytest

from orchestrator.api import Orchestrator
from orchestrator.protocol.hardware import NodeKeys
from tests import generate_manual
from tests.support.processes import sfcd

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
_VARYING = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \S+|(?<=^in )[\d.]+ s$", re.MULTILINE)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def follow(page, daemon=None, only=slice(None)):
    """Run a page's `console` blocks in the present folder, and compare what they print.

    `$ cat FILE` writes the file that the page shows. A line `...` stands for any lines, and the
    times of day and of runs may differ.
    """
    session = "".join(blocks(page, "console")[only])
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*?)(?=\$|\Z)", session, re.MULTILINE)
    assert steps
    for command, shown in steps:
        program, *words = shlex.split(command)
        if program == "cat":
            Path(words[0]).write_text(shown)
            continue
        if daemon and words[0] in ("status", "chains", "explain", "survive"):
            words += ["--http", daemon.http]
        elif daemon and words[0] in ("send", "apply"):
            words += ["--broker", daemon.url]
        printed = sfcd(*words, check=False).stdout
        shown, printed = (_VARYING.sub("(a time)", text) for text in (shown, printed))
        pattern = r"(?:.*\n)*".join(map(re.escape, re.split(r"(?m)^\.\.\.\n", shown)))
        assert re.fullmatch(pattern, printed), f"$ {command}\n{printed}"


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


def test_the_index_has_every_page():
    linked = set(re.findall(r"\]\((\w+\.md)", (ROOT / "docs" / "README.md").read_text()))
    assert linked | {"README.md"} == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_protocol_shows_a_real_decision():
    event, decision, *_reports = map(json.loads, blocks("docs/protocol.md", "json"))
    assert Orchestrator("internet2", policy="hca").decide(event) == decision


def test_the_python_example_runs():
    (example,) = blocks("docs/replay.md", "python")
    names = {}
    exec(example, names)
    assert names["decision"]["status"] == "accepted"


def test_every_key_of_a_node_is_described():
    section = (
        (ROOT / "docs" / "files.md").read_text().split("### Keys of a node")[1].split("###")[0]
    )
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(NodeKeys.model_fields)


def test_the_example_files_work_together(tmp_path):
    topology, catalogue = tmp_path / "topology.yaml", tmp_path / "catalogue.yaml"
    network, _overlay, functions = blocks("docs/files.md", "yaml")
    topology.write_text(network)
    catalogue.write_text(functions)
    event = {"type": "arrival", "chain": "c", "source": "SALT", "target": "SALT", "users": 1}
    decision = Orchestrator(topology, catalogue=catalogue).decide(event | {"service": "secure"})
    assert decision["chains"][0]["nodes"] == ["SEAT", "SEAT"]


def test_the_guide_to_protecting_a_service_shows_real_output(serve, in_empty_folder):
    follow("docs/rules.md", only=slice(1))
    daemon = serve(None, "--catalogue", "catalogue.yaml", topology="network.yaml")
    follow("docs/rules.md", daemon, only=slice(1, None))
    assert {
        "Its priority is 10.",
        "These functions are stateful: NAT.",
        "The host of IDPS must have idps=licensed.",
        "It is kept apart from the others of group pay, by site.",
    } <= set(sfcd("explain", "primary", "--http", daemon.http).stdout.splitlines())


@pytest.mark.parametrize("name", generate_manual.PAGES)
def test_the_generated_tables_are_up_to_date(name):
    page = (ROOT / "docs" / name).read_text()
    assert page == generate_manual.updated(name), "run `python -m tests.generate_manual`"


@pytest.mark.parametrize("name", ["chains.md", "changes.md"])
def test_the_guides_on_internet2_show_real_output(name, serve, in_empty_folder):
    follow(f"docs/{name}", serve(None, *["--cool-down", 0] * (name == "changes.md")))


@pytest.mark.parametrize("name", ["concepts.md", "troubleshooting.md"])
def test_the_guides_on_the_starting_network_show_real_output(name, serve, in_empty_folder):
    sfcd("init")
    follow(f"docs/{name}", serve(None, "--config", "sfcd.yaml", topology="network.yaml"))


def test_the_guide_to_production_shows_real_output(serve, mosquitto, in_empty_folder):
    """tests/deploy has the steps that need root: the unit, the logins and the ACL."""
    follow("docs/deployment.md", only=slice(1))
    Path("sender.txt").write_text("a password")
    settings = "--config", ROOT / "deploy" / "systemd" / "sfcd.yaml"
    daemon = serve(mosquitto, *settings, topology="network.yaml")
    follow("docs/deployment.md", daemon, only=slice(1, None))


def test_the_guide_to_comparing_policies_shows_real_output(in_empty_folder):
    follow("docs/replay.md")
    assert "<svg" in Path("report.html").read_text()


def test_the_guide_to_capacity_shows_real_output(in_empty_folder):
    follow("docs/capacity.md")


def test_the_guide_to_saving_energy_shows_real_output(serve, in_empty_folder):
    follow("docs/energy.md", only=slice(4))
    assert "Awake nodes" in Path("day.html").read_text()
    (command,) = blocks("docs/energy.md", "sh")
    flags = shlex.split(command.replace("--state state", ""))[2:]
    follow("docs/energy.md", serve(None, *flags), only=slice(4, None))


def test_the_worked_example_adds_up_to_the_real_latencies(in_empty_folder):
    page = (ROOT / "docs" / "concepts.md").read_text()
    sums = re.findall(r"\| ([^|=a-z]+) = ([\d.]+) (?=\|)", page)
    for formula, result in sums:
        assert eval(formula.replace("×", "*")) == pytest.approx(float(result))
    sfcd("init")
    network = Orchestrator("network.yaml")
    arrival = {"type": "arrival", "source": "office", "target": "cloud"}
    web = network.decide(arrival | {"chain": "web", "vnfs": ["FW", "TM"], "users": 100})
    network.decide(arrival | {"chain": "scan", "vnfs": ["IDPS"], "users": 150})
    slowed = network.decide({"type": "resize", "chain": "web", "users": 101})
    real = [decision["chains"][0]["latency_ms"] for decision in (web, slowed)]
    columns = [sum(float(result) for _, result in sums[column::2]) for column in (0, 1)]
    assert columns == pytest.approx(real)
    assert "| in all | {} | {} |".format(*real) in page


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


def test_the_readme_shows_a_real_decision():
    event, shown = map(json.loads, blocks("README.md", "json"))
    decision = Orchestrator("internet2").decide(event)
    (entry,), (shown_entry,) = decision.pop("chains"), shown.pop("chains")
    assert (decision | shown, entry | shown_entry) == (decision, entry)
