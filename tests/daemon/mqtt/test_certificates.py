"""The manual's openssl commands, and the advice when one of their extensions is left out."""

import socket
import ssl
import subprocess

import pytest

from orchestrator.client.tls import advice_on_tls
from orchestrator.transport.access import tls_context
from tests.support.processes import Mosquitto, program
from tests.test_manual import blocks

(COMMANDS,) = (block for block in blocks("docs/deployment.md", "sh") if "openssl req" in block)


@pytest.fixture
def handshake(tmp_path, closing):
    """With Mosquitto, checked as Python 3.13 does. Gives the broker's answer to a CONNECT."""

    def shake(commands):
        program("openssl", "openssl")
        subprocess.run(["sh", "-ec", commands], cwd=tmp_path, check=True, capture_output=True)
        files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
        lines = [f"{key} {tmp_path / file}" for key, file in files.items()]
        lines += ["allow_anonymous true", "require_certificate true"]
        broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()
        own = (tmp_path / file for file in ("ca.pem", "client.pem", "client.key"))
        context = tls_context(*own, verify=True)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        plain = closing(socket.create_connection(("127.0.0.1", broker.port)))
        with context.wrap_socket(plain, server_hostname="127.0.0.1") as secure:
            secure.sendall(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")
            return secure.recv(4)

    return shake


def test_the_manuals_certificates_pass_the_strict_check(handshake):
    assert handshake(COMMANDS) == b"\x20\2\0\0"


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"-addext keyUsage=critical,keyCertSign": ""}, "the CA lacks keyUsage="),
        ({"critical,keyCertSign": "digitalSignature"}, "keyUsage=critical,keyCertSign"),
        ({"critical,CA:TRUE": "CA:TRUE"}, "the CA lacks `critical`"),
        ({"-addext basicConstraints=critical,CA:TRUE": ""}, "the CA lacks basicConstraints="),
        ({"=keyid": "=none"}, "lacks authorityKeyIdentifier="),
        ({"=hash": "=none", "=keyid": "=issuer:always"}, "subjectKeyIdentifier=hash"),
    ],
)
def test_what_a_certificate_lacks_is_named(handshake, changes, advice):
    commands = COMMANDS
    for old, new in changes.items():
        commands = commands.replace(old, new)
    with pytest.raises(ssl.SSLCertVerificationError) as refusal:
        handshake(commands)
    assert advice in advice_on_tls(str(refusal.value))


def test_another_failure_gets_no_advice(handshake):
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch") as refusal:
        handshake(COMMANDS.replace(",IP:127.0.0.1", ""))
    assert advice_on_tls(str(refusal.value)) == ""
