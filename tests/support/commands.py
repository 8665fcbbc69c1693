"""An operator at a terminal, with a small network and catalogue."""

import json
import shlex

from tests.support.networks import layout
from tests.support.processes import sfcd

TWO_HOSTS = layout(
    {"a": 0, "z": 0, "near": 4, "far": 4},
    [("a", "near", 1), ("near", "z", 1), ("a", "far", 5), ("far", "z", 5)],
)
CATALOGUE = {
    "functions": {"F": {"cores_per_user": 0.1}, "G": {"cores_per_user": 0.1}},
    "services": {"safe": {"vnfs": ["F", "G"], "max_latency_ms": 50, "bandwidth_kbps": 10}},
    "tenants": {"acme": {"max_cores": 3, "max_chains": 3}},
}


class Operator:
    """Runs commands against a daemon of its own. A `{name}` in one stands for a written file."""

    def __init__(self, serve, folder):
        self._serve, self._folder, self._files = serve, folder, {}
        self.write("catalogue", CATALOGUE)

    def write(self, name, content):
        path = self._files[name] = self._folder / name
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def start(self, network=None, broker=None, *flags):
        topology = self.write("network", network) if network else self._files["network"]
        self.daemon = self._serve(
            broker, "--catalogue", self._files["catalogue"], *flags, topology=topology
        )
        return self

    def words(self, command):
        words = shlex.split(command.format_map(self._files))
        if words[0] in ("send", "apply") and "--config" not in words:
            return [*words, "--broker", self.daemon.url]
        is_http = words[0] in ("chains", "status", "explain")
        return [*words, "--http", self.daemon.http] if is_http else words

    def run(self, command, code=0, stdin=""):
        """Return what the command prints, with single spaces."""
        done = sfcd(*self.words(command), check=False, stdin=stdin)
        assert done.returncode == code, done.stdout + done.stderr
        self.printed = done.stdout
        return " ".join((done.stdout + done.stderr).split())

    def get(self, route):
        return json.loads(self.daemon.get(f"/api/{route}")[1])

    @property
    def seq(self):
        return self.get("status")["seq"]

    @property
    def chains(self):
        found = {chain["chain"]: chain for chain in self.get("state")["chains"]}
        return {name: {k: v for k, v in x.items() if k != "seq"} for name, x in found.items()}
