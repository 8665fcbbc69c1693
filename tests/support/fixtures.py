"""Fixtures for the tests of sfcd and of its plugins."""

import os
import re
import signal

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import expect, sync_playwright

from tests.support.listener import Listener
from tests.support.postgres import Postgres
from tests.support.processes import Daemon, Mosquitto, program

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="a skipped test fails the run")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--fail-on-skip") and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.upper().startswith("SFCD_"):
            monkeypatch.delenv(name)


@pytest.fixture
def closing():
    """Closes whatever it is given at the end of the test, last first."""
    opened = []
    yield lambda thing: opened.append(thing) or thing
    for thing in reversed(opened):
        thing.close()


@pytest.fixture
def mosquitto(tmp_path, closing):
    return closing(Mosquitto(tmp_path / "mosquitto")).start()


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def state(request, tmp_path):
    """An empty store of each kind, as `--state` takes it."""
    if request.param == "sqlite":
        return str(tmp_path / "state")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def serve(tmp_path, closing):
    """Starts `sfcd serve` on this test's state; without a broker, on an embedded one."""

    def start(broker=None, *flags, wait=True, **options):
        options = {"topology": "internet2", "state": tmp_path / "state"} | options
        daemon = closing(Daemon(tmp_path, broker, *flags, **options))
        return daemon.wait_until_ready() if wait else daemon

    return start


@pytest.fixture
def listen(closing):
    return lambda port, *topics, **options: closing(Listener(port, *topics, **options))


@pytest.fixture
def page():
    """A Chromium tab. The test fails if a script errs, or asks for anything off this machine."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium"))
        page, faults = browser.new_page(viewport={"width": 1400, "height": 1000}), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.route(
            re.compile(r"^(?!http://127\.0\.0\.1:|file:)"),
            lambda route: faults.append(route.request.url) or route.abort(),
        )
        expect.set_options(timeout=20_000)
        yield page
        browser.close()
        assert faults == []
