"""The processes that a soak runs against."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from orchestrator.engine import Checkpoint
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.protocol.topics import Topics
from orchestrator.research.bench.common import scratch
from orchestrator.research.bench.postgres import Postgres
from orchestrator.research.bench.processes import Child, Mosquitto, daemon
from orchestrator.store import open_journal

NETWORK = "internet2"
PACKET_LIMIT = 20_000
_HISTORY = 500  # Short, so that faults also land in compactions.


@dataclass
class Rig:
    """One daemon on SQLite; or two on PostgreSQL, which has a synchronous replica."""

    folder: Path
    broker: Mosquitto
    state: str
    daemons: dict[str, Child]
    databases: list[Postgres]  # the primary first

    @property
    def primary(self) -> Postgres:
        return self.databases[0]

    @property
    def replica(self) -> Postgres:
        return self.databases[1]

    def leader(self) -> Child | None:
        """Return the leading daemon, or None until the standby and the replica are ready too."""
        if not self.databases:
            return self.daemons["daemon"]
        ask, names = self.primary.ask, "SELECT application_name FROM pg_stat_activity"
        holders = ask(f"{names} JOIN pg_locks USING (pid) WHERE locktype = 'advisory' AND granted")
        standbys = ask(f"{names} WHERE query LIKE '%advisory%' AND pid != pg_backend_pid()")
        replicas = ask("SELECT sync_state FROM pg_stat_replication")
        is_whole = holders and "sync" in replicas and self.daemons.keys() <= {*holders, *standbys}
        return self.daemons[holders[0]] if is_whole else None

    def raise_if_dead(self) -> None:
        for child in self.broker, *self.daemons.values(), *self.databases:
            child.raise_if_dead()

    def stored(self) -> Checkpoint:
        with open_journal(self.state, Topics().prefix, read_only=True) as journal:
            return journal.present()

    def recovered(self) -> Checkpoint:
        """Kill the daemons, and recover from the store as the next leader would."""
        for child in self.daemons.values():
            child.kill()
        with open_journal(self.state, Topics().prefix) as journal:
            while not journal.db.lead():  # The server has not yet noticed the kill.
                pass
            return journal.recover(Configuration(load_topology(NETWORK), PAPER_CATALOGUE))

    def save_logs(self) -> str:
        kept = tempfile.mkdtemp(prefix="sfcd-soak-logs-")
        for log in self.folder.glob("*.log"):
            shutil.copy(log, kept)
        return kept


@contextmanager
def open_rig(*, on_postgres: bool) -> Iterator[Rig]:
    with scratch() as folder, ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, f"max_packet_size {PACKET_LIMIT}"))
        state, databases = str(folder / "state"), []
        states = {"daemon": state}
        if on_postgres:
            primary = stack.enter_context(Postgres(folder / "postgres-1.log"))
            primary.configure("synchronous_standby_names", "*")
            replica = stack.enter_context(Postgres(folder / "postgres-2.log", primary))
            state = f"{primary.url('postgres', replica)}?target_session_attrs=primary"
            states = {name: f"{state}&application_name={name}" for name in ("daemon-1", "daemon-2")}
            databases = [primary, replica]
        daemons: dict[str, Child] = {}
        for name, own in states.items():
            child = daemon(folder, broker, NETWORK, "--history", _HISTORY, state=own, name=name)
            stack.enter_context(child).wait_for_log('"standby"' if daemons else '"online"')
            daemons[name] = child
        yield Rig(folder, broker, state, daemons, databases)
