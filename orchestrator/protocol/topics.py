"""The names of the MQTT topics."""

from dataclasses import dataclass
from urllib.parse import quote

DEFAULT_PREFIX = "sfc"


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    @property
    def session(self) -> str:
        """The client id under which the daemon takes events."""
        return f"sfcd-{self.prefix}"

    @property
    def events(self) -> str:
        return f"{self.prefix}/events"

    @property
    def decisions(self) -> str:
        return f"{self.prefix}/decisions"

    @property
    def reports(self) -> str:
        return f"{self.prefix}/reports"

    @property
    def measurements(self) -> str:
        return f"{self.prefix}/measurements"

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def chains_and_nodes(self) -> tuple[str, str]:
        """Filters that match every chain's and every node's topic."""
        return f"{self.prefix}/chains/+", f"{self.prefix}/nodes/+"

    def query(self, kind: str) -> str:
        return f"{self.prefix}/queries/{kind}"

    def answer(self, kind: str, query_id: str) -> str:
        return f"{self.prefix}/answers/{kind}/{query_id}"

    def chain(self, name: str) -> str:
        return f"{self.prefix}/chains/{quote(name, safe='')}"

    def node(self, name: str) -> str:
        return f"{self.prefix}/nodes/{quote(name, safe='')}"


def check_prefix(prefix: str) -> str:
    if not prefix.isprintable() or prefix.startswith("$") or {"+", "#"} & set(prefix):
        raise ValueError("should be printable, without + or #, and not start with $")
    if "" in prefix.split("/"):
        raise ValueError("should have no empty level")
    return prefix
