"""Copies sfcd's client library into this package, so that the package installs alone."""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ClientLibrary(BuildHookInterface):
    def initialize(self, version, build_data):
        # An sdist has its copy already, and an editable install uses the clone's.
        if version != "editable" and not Path(self.root, "src/sfcd_agent/_client").exists():
            library = Path(self.root).resolve().parents[1] / "orchestrator" / "client"
            top = "src/" if self.target_name == "sdist" else ""
            build_data["force_include"][str(library)] = f"{top}sfcd_agent/_client"
