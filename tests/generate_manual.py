"""Writes the tables of settings, events and metrics in docs/, from their descriptions in code."""

import re
from collections import Counter
from pathlib import Path

from orchestrator.daemon.metrics.definitions import METRICS
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.protocol.hardware import NodeKeys
from orchestrator.settings.base import flag_of, variable_of
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.daemon import Settings
from orchestrator.settings.engine import EngineSettings
from orchestrator.settings.files import FileSettings

DOCS = Path(__file__).parents[1] / "docs"
GROUPS = {  # A setting is listed under the first group that has it.
    "The broker": BrokerSettings,
    "The topology and the catalogue": FileSettings,
    "Placement": EngineSettings,
    "The daemon": Settings,
}


def table(heading, rows):
    lines = heading, ["---"] * len(heading), *rows
    return "\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def setting_row(key, field):
    default = "required" if field.is_required() else field.get_default(call_default_factory=True)
    shown = "off" if default is False else "" if default in (None, {}) else default
    return f"`{flag_of(key)}`", f"`{variable_of(key)}`", str(shown), field.description


def settings():
    seen, sections = set(), []
    for title, group in GROUPS.items():
        keys = [key for key in group.model_fields if key not in seen]
        keys.sort(key=lambda key: not Settings.model_fields[key].is_required())
        seen.update(keys)
        rows = [setting_row(key, Settings.model_fields[key]) for key in keys]
        sections.append(f"\n## {title}\n" + table(("flag", "variable", "default", "meaning"), rows))
    return "".join(sections)


def events():
    common = set.intersection(*(set(event.model_fields) for event in EVENT_TYPES.values()))
    types, fields = [], {}
    for kind, event in EVENT_TYPES.items():
        own = {name: field for name, field in event.model_fields.items() if name not in common}
        required = [name for name in own if own[name].is_required()]
        optional = [name for name in own if name not in required]
        keys = NodeKeys.model_fields.keys() if issubclass(event, NodeKeys) else set()
        others = listed(name for name in optional if name not in keys)
        others += ", and any [key of a node](files.md#keys-of-a-node)" if keys else ""
        types.append((f"`{kind}`", event.__doc__, listed(required), others))
        for name in sorted(event.model_fields.keys() - {"type"} - keys):
            fields.setdefault((name, event.model_fields[name].description), []).append(kind)
    meanings = Counter(name for name, _ in fields)
    rows = [
        (f"`{name}` of {listed(kinds)}" if meanings[name] > 1 else f"`{name}`", meaning)
        for (name, meaning), kinds in sorted(fields.items())
    ]
    return (
        table(("`type`", "what it does", "required fields", "optional fields"), types)
        + "\n### Fields\n"
        + table(("field", "meaning"), rows)
    )


def metrics():
    rows = [(f"`{name}`", listed(m.labels.split()), m.meaning) for name, m in METRICS.items()]
    return table(("metric", "labels", "meaning"), rows)


PAGES = {"settings.md": settings, "protocol.md": events, "monitoring.md": metrics}


def updated(name):
    generated = r"(?s)(<!-- generated .*?-->\n).*(?=<!-- end of the generated)"
    page, count = re.subn(
        generated, lambda found: f"{found[1]}{PAGES[name]()}\n", (DOCS / name).read_text()
    )
    assert count == 1, f"{name} has lost the comments around its generated part"
    return page


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(updated(name))
