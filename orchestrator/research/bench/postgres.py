"""A PostgreSQL server of our own, on a free loopback port, alone or as a streaming replica."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from orchestrator.errors import SfcdError, missing_extra
from orchestrator.research.bench.processes import Child, free_port, own_environment
from orchestrator.transport.addresses import LOOPBACK


def postgres_programs() -> Path:
    """Return the folder of PostgreSQL's programs. Raise if they or the driver are missing."""
    debian = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    initdb = shutil.which("initdb") or max(debian, default=None)
    if initdb is None:
        raise SfcdError("a PostgreSQL server needs the system package postgresql")
    if find_spec("psycopg") is None:
        raise missing_extra("a PostgreSQL store", "postgres")
    return Path(initdb).resolve().parent


class Postgres(Child):
    def __init__(
        self, log: Path | None = None, primary: "Postgres | None" = None, password: str = ""
    ) -> None:
        self._programs = postgres_programs()
        self._folder = Path(tempfile.mkdtemp(prefix="sfcd-postgres-"))
        self._where: dict[str, Any] = {"cwd": self._folder}
        self.port = free_port()
        self.password: str = primary.password if primary else password or secrets.token_hex()
        try:
            if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
                shutil.chown(self._folder, "postgres")
                self._where["user"] = "postgres"
            if primary:
                self._copy(primary)
            else:
                self._create()
            flags = ["-D", "data", "-h", LOOPBACK, "-p", self.port, "-k", ""]
            log = log or self._folder / "postgres.log"
            super().__init__([self._programs / "postgres", *flags], log, **self._where)
        except BaseException:
            shutil.rmtree(self._folder)
            raise

    def __exit__(self, *exception: object) -> None:
        self.kill()
        shutil.rmtree(self._folder)

    def start(self) -> None:
        super().start()
        self.wait_for_log("ready to accept")

    def kill(self) -> None:
        """Stop the server as abruptly as SIGKILL would, but with its children and shared memory."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def url(self, database: str = "postgres", *others: "Postgres") -> str:
        hosts = ",".join(f"{LOOPBACK}:{server.port}" for server in (self, *others))
        return f"postgresql://sfcd:{self.password}@{hosts}/{database}"

    def ask(self, statement: str) -> list[Any]:
        """Run a statement, and return the first column of its result."""
        import psycopg

        try:
            with psycopg.connect(self.url(), autocommit=True) as connection:
                cursor = connection.execute(statement.encode())
                return [row[0] for row in cursor] if cursor.description else []
        except psycopg.Error as error:
            raise SfcdError(f"PostgreSQL failed at `{statement}`: {error}") from None

    def configure(self, setting: str, value: str) -> None:
        self.ask(f"ALTER SYSTEM SET {setting} = '{value}'")
        self.ask("SELECT pg_reload_conf()")

    def follow(self, primary: "Postgres") -> None:
        """Drop all data, and come back as a replica."""
        self.kill()
        shutil.rmtree(self._folder / "data")
        self._copy(primary)
        self.start()

    def _pids(self) -> list[int]:
        return [self.process.pid, *self.ask("SELECT pid FROM pg_stat_activity")]

    def _create(self) -> None:
        (self._folder / "password").write_text(self.password)
        login = "--username=sfcd", "--auth=scram-sha-256", "--pwfile=password"
        self._make_data("initdb", *login, "--encoding=UTF8", "--lc-messages=C")

    def _copy(self, primary: "Postgres") -> None:
        source = f"--dbname={primary.url()}"
        self._make_data("pg_basebackup", source, "--write-recovery-conf", "--checkpoint=fast")

    def _make_data(self, program: str, *flags: str) -> None:
        command = [str(self._programs / program), "--pgdata=data", "--no-sync", *flags]
        done = subprocess.run(
            command, capture_output=True, text=True, env=own_environment(), **self._where
        )
        if done.returncode:
            raise SfcdError(f"{program} failed: {done.stderr.strip()}")
