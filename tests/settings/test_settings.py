import re
from pathlib import Path

import pytest

from orchestrator.errors import SfcdError
from orchestrator.settings.base import flag_of, variable_of
from orchestrator.settings.daemon import Settings
from orchestrator.settings.sources import load_settings
from orchestrator.transport.addresses import Address
from tests.generate_manual import DOCS

NEEDED = {"topology": "internet2", "state": "state"}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "sfcd.yaml").write_text(text)
        return str(tmp_path / "sfcd.yaml")

    return write


def test_flags_win_over_variables_and_variables_over_the_file(file, monkeypatch):
    monkeypatch.setenv("SFCD_CONFIG", file("prefix: file\nembedded-port: 1\nlog_level: ERROR"))
    monkeypatch.setenv("SFCD_PREFIX", "variable")
    monkeypatch.setenv("SFCD_EMBEDDED_PORT", "2")
    settings = load_settings(Settings, NEEDED | {"prefix": "flag"})
    assert (settings.prefix, settings.embedded_port, settings.log_level) == ("flag", 2, "error")


def test_paths_in_the_file_are_relative_to_the_file(file, tmp_path):
    settings = load_settings(
        Settings, {}, file("topology: internet2\nstate: here\ncatalogue: /there")
    )
    assert (settings.topology, settings.catalogue) == ("internet2", Path("/there"))
    assert str(settings.state) == str(tmp_path / "here")


@pytest.mark.parametrize(
    ("text", "address"),
    [("9000", ("127.0.0.1", 9000)), (":9000", ("127.0.0.1", 9000)), ("[::1]:80", ("::1", 80))],
)
def test_http_is_on_loopback_unless_a_host_is_named(monkeypatch, text, address):
    monkeypatch.setenv("SFCD_HTTP", text)
    assert load_settings(Settings, NEEDED).http == Address(*address)


@pytest.mark.parametrize(
    ("flags", "variables", "text", "message"),
    [
        (
            {},
            {},
            "\nbrokr: x",
            "line 2: unknown setting 'brokr'; the nearest known one is 'broker'",
        ),
        ({}, {"SFCD_POLCY": "x"}, "", "'SFCD_POLCY'; the nearest known one is 'SFCD_POLICY'"),
        ({}, {"SFCD_PORT": "1883"}, "", "unknown environment variable 'SFCD_PORT'"),
        ({}, {"SFCD_BROKER_PORT": "1883"}, "", "unknown environment variable 'SFCD_BROKER_PORT'"),
        ({}, {"SFCD_SERVICE_HOST": "localhost"}, "", "variable 'SFCD_SERVICE_HOST'"),
        ({}, {}, "http: nowhere", "sfcd.yaml, line 1: http: should be HOST:PORT"),
        ({}, {}, "policy = 'hca'", "should hold settings as `key: value`"),
        ({}, {"SFCD_EMBEDDED_PORT": "x"}, "", "SFCD_EMBEDDED_PORT: should be a whole number"),
        ({"policy": "best"}, {}, "", "--policy: "),
        ({"prefix": "a/#"}, {}, "", "--prefix: should be printable, without + or #"),
        ({"broker": "localhost"}, {}, "", "--broker: should be mqtt://HOST:PORT"),
        ({"broker": "mqtt://a..b"}, {}, "", "--broker: should have a valid host name"),
    ],
)
def test_a_fault_is_told_under_the_name_it_was_given_by(
    file, monkeypatch, flags, variables, text, message
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(SfcdError, match=re.escape(message)):
        load_settings(Settings, NEEDED | flags, file(text))


@pytest.mark.parametrize(
    ("service", "host", "protocol"),
    [
        ("SFCD", "10.0.0.11", "tcp"),
        ("SFCD_EMBEDDED", "10.0.0.12", "tcp"),
        ("SFCD_BROKER_2", "fd00::a", "udp"),
    ],
)
def test_what_kubernetes_says_of_a_service_is_no_setting(
    file, monkeypatch, service, host, protocol
):
    url, port = f"{protocol}://{Address(host, 9732)}", f"PORT_9732_{protocol.upper()}"
    for name, value in {
        "SERVICE_HOST": host,
        "SERVICE_PORT": "9732",
        "SERVICE_PORT_HTTP_METRICS": "9732",
        "PORT": url,
        port: url,
        f"{port}_ADDR": host,
        f"{port}_PORT": "9732",
        f"{port}_PROTO": protocol,
    }.items():
        monkeypatch.setenv(f"{service}_{name}", value)
    assert load_settings(Settings, NEEDED, file("embedded_port: 7")).embedded_port == 7


def test_a_missing_setting_says_how_to_give_it():
    with pytest.raises(SfcdError, match="state is not set; give --state, SFCD_STATE or `state`"):
        load_settings(Settings, {"topology": "internet2"})


def test_the_manual_has_every_setting():
    page = (DOCS / "settings.md").read_text()
    for key in Settings.model_fields:
        assert f"`{flag_of(key)}` | `{variable_of(key)}`" in page


def test_every_setting_is_described_in_sentences():
    for key, field in Settings.model_fields.items():
        assert re.fullmatch(r"\[?[A-Z].+\.", field.description), key
