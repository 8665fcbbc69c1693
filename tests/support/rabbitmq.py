"""Debian's RabbitMQ with its MQTT plugin, listening on loopback alone."""

import os
from pathlib import Path

import pytest

from tests.support.processes import Process, free_port, is_listening, program

_SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")


class RabbitMq:
    def __init__(self, folder):
        if not _SERVER.exists():
            pytest.skip("needs the system package rabbitmq-server")
        self.port, names = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "mqtt.prefetch = 200\n"
        )
        settings = {
            "CONF_ENV_FILE": folder / "absent",
            "CONFIG_FILE": folder / "rabbitmq.conf",
            "ENABLED_PLUGINS_FILE": folder / "plugins",
            "MNESIA_BASE": folder / "data",
            "LOG_BASE": folder,
            "LOGS": "-",
            "NODENAME": "test@localhost",
            "DIST_PORT": free_port(),
            "SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none"
            " -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
        }
        environment = os.environ | {f"RABBITMQ_{key}": str(v) for key, v in settings.items()}
        # The last makes its script become the server, so that a signal reaches that.
        environment |= {"HOME": str(folder), "ERL_EPMD_PORT": str(names)}
        environment["RUNNING_UNDER_SYSTEMD"] = "true"
        epmd = [program("epmd", "rabbitmq-server"), "-address", "127.0.0.1", "-port", names]
        self._processes = [Process(folder, epmd)]
        self._processes[0].wait_until(lambda: is_listening(names))
        self._processes.append(Process(folder, [_SERVER], env=environment, cwd=folder))

    def wait_until_up(self):
        server = self._processes[-1]
        server.wait_until(lambda: "Server startup complete" in server.output, seconds=100)
        return self

    def close(self):
        for process in reversed(self._processes):
            process.close()
