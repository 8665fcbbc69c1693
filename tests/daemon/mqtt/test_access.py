"""TLS, logins and the shipped ACL, on real Mosquitto."""

import json
import subprocess
from pathlib import Path

import pytest
import trustme

from tests.support.networks import voip
from tests.support.processes import Mosquitto, play, program, sfcd, wait_for

DEPLOY = Path(__file__).parents[3] / "deploy" / "mosquitto"
USERS = "sfcd", "sender", "controller", "operator"
SECRET = "s3cret/@ word"


@pytest.fixture
def guarded(tmp_path, closing):
    """The shipped configuration, on a free port and with its files in a temporary folder."""
    passwords = tmp_path / "sfcd.passwords"
    passwords.write_text("".join(f"{user}:{SECRET}\n" for user in USERS))
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
    (tmp_path / "sfcd.acl").write_text((DEPLOY / "sfcd.acl").read_text())
    text = (DEPLOY / "mosquitto.conf").read_text()
    for folder in "/etc/mosquitto", "/var/lib/mosquitto":
        text = text.replace(folder, str(tmp_path))
    lines = [line for line in text.splitlines() if not line.startswith("listener")]
    return closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()


def as_user(name):
    return {"prepare": lambda client: client.username_pw_set(name, SECRET)}


def test_under_the_acl_a_sender_gets_receipts_but_forges_nothing(serve, listen, guarded, tmp_path):
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    daemon = serve(
        guarded, "--broker-user", "sfcd", "--broker-password-file", tmp_path / "password"
    )
    controller = listen(guarded.port, **as_user("controller"))
    sender = listen(guarded.port, "sfc/decisions", **as_user("sender"))
    for forger in sender, controller:
        for topic in "sfc/decisions", "sfc/chains/c1", "sfc/nodes/SEAT", "sfc/status":
            forger.publish({"forged": True}, topic, retain=True).wait_for_publish()

    url = guarded.url.replace("//", "//sender:s3cret%2F%40%20word@")
    assert play(url, [json.dumps(voip())])[0]["status"] == "accepted"
    wait_for(lambda: controller.decisions)
    assert not [message for message in controller.messages if b"forged" in message.payload]
    assert "s3cret" not in daemon.output + daemon.get("/metrics")[1] + daemon.get("/")[1]


def test_under_the_acl_only_the_operator_applies(serve, guarded):
    serve(guarded, "--broker-user", "sfcd", "--broker-password", SECRET)

    def apply(user, *flags):
        login = "--broker", guarded.url, "--broker-user", user, "--broker-password", SECRET
        files = "--topology", "topohub:sndlib/polska"
        return sfcd("apply", *files, *login, *flags, check=False)

    for user in "sender", "controller":
        assert "does the ACL let this user" in apply(user, "--timeout", 1).stderr
    assert apply("operator").stdout.endswith("applied as version 2 (seq 1)\n")


def test_a_refused_login_ends_the_daemon_with_the_cause(serve, guarded):
    daemon = serve(guarded, "--broker-user", "sfcd", "--broker-password", "wr0ng", wait=False)
    assert daemon.fails() == f"sfcd: {guarded.url} refused the user 'sfcd': Not authorized"
    assert "wr0ng" not in daemon.output


def test_a_refused_subscription_ends_the_daemon_with_the_cause(serve, closing, tmp_path):
    plugin = next(Path("/usr/lib").glob("**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("needs the system package mosquitto")
    (tmp_path / "rules.json").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    lines = [
        "allow_anonymous true",
        f"plugin {plugin}",
        f"plugin_opt_config_file {tmp_path}/rules.json",
    ]
    broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()
    assert serve(broker, wait=False).fails().endswith("refused the subscription to sfc/events")


@pytest.fixture
def secure(tmp_path, closing):
    """A broker with a private CA, which wants a client certificate."""

    def start(name="127.0.0.1"):
        ca = trustme.CA()
        ca.cert_pem.write_to_path(tmp_path / "ca.pem")
        for file, subject in ("server.pem", name), ("client.pem", "sfcd.test"):
            ca.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(tmp_path / file)
        files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.pem"}
        lines = [f"{key} {tmp_path / file}" for key, file in files.items()]
        lines += ["allow_anonymous true", "require_certificate true", "set_tcp_nodelay true"]
        broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()
        broker.url = broker.url.replace("mqtt:", "mqtts:")
        return broker

    return start


def test_tls_with_a_private_ca_and_a_client_certificate(
    serve, secure, tmp_path, trace, offline_decisions
):
    broker = secure()
    flags = ["--broker-ca", tmp_path / "ca.pem", "--broker-cert", tmp_path / "client.pem"]
    serve(broker, *flags)
    assert play(broker.url, trace, *flags) == offline_decisions


def test_the_brokers_certificate_is_verified_unless_that_is_turned_off(serve, secure, tmp_path):
    broker, certificate = secure("other.test"), ["--broker-cert", tmp_path / "client.pem"]
    assert "certificate verify failed" in serve(broker, *certificate, wait=False).fails()
    trusting = ["--broker-ca", tmp_path / "ca.pem", *certificate]
    assert "IP address mismatch" in serve(broker, *trusting, wait=False).fails()
    serve(broker, "--broker-insecure", *certificate)


def test_a_missing_client_certificate_is_named(serve, secure, tmp_path):
    daemon = serve(secure(), "--broker-ca", tmp_path / "ca.pem", wait=False)
    daemon.wait_until(lambda: "certificate" in daemon.output)


@pytest.mark.parametrize(
    ("flags", "file", "message"),
    [
        (["--broker", "mqtt://me:s3cret@host:port"], "", "--broker: should be mqtt://"),
        (["--broker", "me:s3cret@host"], "", "--broker: should be mqtt://"),
        (["mqtt://me:s3cret@host"], "", "unrecognized arguments"),
        (["--brokr=mqtt://me:s3cret@host"], "", "unknown flag '--brokr'"),
        (["--state", "mysql://me:s3cret@host"], "", "--state: should be a directory or"),
        ([], "broker_password: *s3cret", "line 1: found undefined alias"),
        ([], "broker_pasword: s3cret", "the nearest known one is 'broker_password'"),
        (["--broker", "mqtt://host", "--broker-ca", "ca"], "", "--broker-ca needs an mqtts://"),
        (["--broker", "mqtts://host", "--broker-ca", "absent"], "", "cannot use absent as a CA"),
    ],
)
def test_a_bad_setting_is_named_without_its_secret(tmp_path, flags, file, message):
    (tmp_path / "sfcd.yaml").write_text(file)
    common = ["--topology", "internet2", "--config", tmp_path / "sfcd.yaml"]
    done = sfcd("check", *common, *flags, check=False)
    assert done.returncode != 0
    assert message in done.stderr
    assert "s3cret" not in done.stderr
