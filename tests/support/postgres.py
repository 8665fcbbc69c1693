"""A PostgreSQL server of our own."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from tests.support.processes import Process, free_port, wait_for

PASSWORD = "pg-s3cret"


class Postgres:
    def __init__(self):
        found = shutil.which("initdb") or max(
            Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
        )
        if found is None:
            pytest.skip("needs the system package postgresql")
        self._bin = Path(found).resolve().parent
        self._folder = Path(tempfile.mkdtemp(prefix="sfcd-postgres-"))
        self._as_user = {"cwd": self._folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(self._folder, "postgres")
            self._as_user["user"] = "postgres"
        (self._folder / "password").write_text(PASSWORD)
        flags = [
            "-D",
            "data",
            "-U",
            "sfcd",
            "-A",
            "scram-sha-256",
            "--pwfile",
            "password",
            "-E",
            "UTF8",
        ]
        subprocess.run(
            [self._bin / "initdb", "--no-sync", *flags],
            check=True,
            capture_output=True,
            **self._as_user,
        )
        self.port = free_port()
        self.start()

    def start(self):
        flags = ["-D", "data", "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        self._process = Process(self._folder, [self._bin / "postgres", *flags], **self._as_user)
        self._process.wait_until(lambda: "ready to accept connections" in self._process.output)

    def stop(self):
        self._process.stop(signal.SIGQUIT)

    def url(self, database):
        return f"postgresql://sfcd:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    @contextmanager
    def set(self, setting, value):
        """For the whole server, sessions that are open included."""
        with psycopg.connect(self.url("postgres"), autocommit=True) as admin:
            admin.execute(f"ALTER SYSTEM SET {setting} = '{value}'")
            admin.execute("SELECT pg_reload_conf()")
            wait_for(lambda: admin.execute(f"SHOW {setting}").fetchone() == (value,))
            try:
                yield
            finally:
                admin.execute(f"ALTER SYSTEM RESET {setting}")
                admin.execute("SELECT pg_reload_conf()")

    def close(self):
        self.stop()
        shutil.rmtree(self._folder)
