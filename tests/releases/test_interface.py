"""The public interface, against the list in interface.txt, which may only grow."""

import inspect
import json
import re
import subprocess
from argparse import ArgumentParser
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import get_type_hints

from orchestrator import api, client, plugin
from orchestrator.cli import COMMANDS
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.registry import GROUPS
from orchestrator.settings.daemon import Settings
from tests.support.networks import voip
from tests.support.processes import wait_for

LIST = Path(__file__).with_name("interface.txt")
DOCS = Path(__file__).parents[2] / "docs"
QUERIES = {
    "/api/node": "id=SEAT",
    "/api/link": "source=SEAT&target=SALT",
    "/api/failure": "node=SEAT",
    "/api/remedies": "id=big",
}


def names_in_the_code():
    for name, (package, _) in COMMANDS.items():
        import_module(f"orchestrator.cli.{package}.{name}").configure(parser := ArgumentParser())
        for action in parser._actions:
            yield from (f"command {name} {flag}" for flag in action.option_strings or [action.dest])
    yield from (f"setting {key}" for key in Settings.model_fields)
    for kind, shape in EVENT_TYPES.items():
        yield from (f"event {kind} {field}" for field in shape.model_fields)
    yield from (f"decision {field}" for field in get_type_hints(Decision))
    for group in GROUPS.values():
        entries = entry_points(group=group)
        yield from (f"plugin {group} {e.name}" for e in entries if e.dist.name.startswith("sfcd"))
    for module in api, client, plugin:
        yield from (f"python {module.__name__}.{name}" for name in module.__all__)
    for call in api.Orchestrator.__init__, api.Orchestrator.decide:
        for at, (name, parameter) in enumerate(inspect.signature(call).parameters.items()):
            place = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {at}"
            yield f"python {call.__qualname__} takes {name} {place}"


def members_of_the_client():
    """Those that its page names."""
    named = set(re.findall(r"`(\w+)[`(]", (DOCS / "client.md").read_text()))
    for kind in client.Sender, client.Follower, client.Query:
        yield from (f"python client.{kind.__name__}.{name}" for name in named & {*dir(kind)})


def promised_members():
    """Those that the manual names, and that exist."""
    rows = re.findall(
        r"^\| (?:`([A-Z]\w+)` )?\| (`.*) \|$", (DOCS / "plugins.md").read_text(), re.M
    )
    for name, members in rows:
        kind = getattr(plugin, name) if name else plugin.Draft
        has = {*dir(kind), *getattr(kind, "__annotations__", ())}
        yield from (f"python {kind.__name__}.{m}" for m in has & {*re.findall(r"`(\w+)", members)})


def names_of(daemon, listener):
    listener.ask({"type": "node_update", "node": "SEAT", "idle_watts": 1})
    listener.ask(voip())
    listener.ask(voip("big", users=5000))
    wait_for(lambda: listener.latest("sfc/status"))
    for message in listener.messages:
        kind = message.topic.split("/")[1]
        yield from (f"topic {kind} {key}" for key in listener.latest(message.topic))
    metrics = daemon.get("/metrics")[1]
    yield from (f"metric {each}" for each in re.findall(r"^# TYPE (sfc_.*)", metrics, re.M))
    for name, labels in re.findall(r"^(sfc_\w+)\{(.*)\}", metrics, re.M):
        yield f"labels {name} {' '.join(re.findall(r'([a-z]+)=', labels))}"
    for route in re.findall(r"^\| `(/[\w/]*)", (DOCS / "monitoring.md").read_text(), re.M):
        status, body = daemon.get(f"{route}?{QUERIES.get(route, 'id=c1&seq=1')}")
        if status == 200:
            yield f"route {route}"
            keys = json.loads(body) if route.startswith("/api/") else ()
            yield from (f"route {route} {key}" for key in keys)


def test_every_public_name_is_listed_and_every_listed_name_works(serve, listen):
    daemon = serve()
    found = {*names_in_the_code(), *promised_members(), *names_of(daemon, listen(daemon.port))}
    found |= {*members_of_the_client()}
    listed = set(LIST.read_text().splitlines())
    assert not listed - found, "these were released, and must keep working"
    assert not found - listed, "add to the list:\n" + "\n".join(sorted(found - listed))


def test_no_line_has_ever_left_the_list():
    log = ["git", "log", "--format=", "--patch", "--", LIST]
    history = subprocess.run(log, cwd=LIST.parent, capture_output=True, text=True).stdout
    ever = set(re.findall(r"^\+(\w.*)", history, re.M))
    assert ever <= set(LIST.read_text().splitlines())
