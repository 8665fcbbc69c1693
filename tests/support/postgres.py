"""The PostgreSQL server that the tests share."""

import uuid
from contextlib import contextmanager

import pytest

from orchestrator.errors import SfcdError
from orchestrator.research.bench import postgres
from tests.support.processes import wait_for

PASSWORD = "pg-s3cret"


class Postgres(postgres.Postgres):
    stop = postgres.Postgres.kill

    def __init__(self):
        try:
            postgres.postgres_programs()
        except SfcdError as error:
            pytest.skip(str(error))
        super().__init__(password=PASSWORD)

    def new_database(self, options=""):
        name = f"test_{uuid.uuid4().hex}"
        self.ask(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    @contextmanager
    def set(self, setting, value):
        """For the whole server, sessions that are open included."""
        (usual,) = self.ask(f"SHOW {setting}")
        self.configure(setting, value)
        try:
            wait_for(lambda: self.ask(f"SHOW {setting}") == [value])
            yield
        finally:
            self.configure(setting, usual)

    def close(self):
        self.__exit__()
