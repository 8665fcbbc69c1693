"""Writes the tables of docs/settings.md from the settings' own descriptions."""

import re
from pathlib import Path

from orchestrator.settings.base import flag_of, variable_of
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.daemon import Settings
from orchestrator.settings.engine import EngineSettings
from orchestrator.settings.files import FileSettings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
GROUPS = {  # A setting is listed under the first group that has it.
    "The broker": BrokerSettings,
    "The topology and the catalogue": FileSettings,
    "Placement": EngineSettings,
    "The daemon": Settings,
}


def row(key, field):
    default = "required" if field.is_required() else field.get_default(call_default_factory=True)
    shown = "off" if default is False else "" if default in (None, {}) else default
    return f"| `{flag_of(key)}` | `{variable_of(key)}` | {shown} | {field.description} |"


def tables():
    listed, sections = set(), []
    for title, group in GROUPS.items():
        keys = [key for key in group.model_fields if key not in listed]
        keys.sort(key=lambda key: not Settings.model_fields[key].is_required())
        listed.update(keys)
        rows = "\n".join(row(key, Settings.model_fields[key]) for key in keys)
        heading = "| flag | variable | default | meaning |\n| --- | --- | --- | --- |"
        sections.append(f"\n## {title}\n\n{heading}\n{rows}\n")
    return "".join(sections) + "\n"


def updated(page):
    generated = r"(?s)(<!-- generated .*?-->\n).*(?=<!-- end of the generated)"
    return re.sub(generated, lambda found: found[1] + tables(), page)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
