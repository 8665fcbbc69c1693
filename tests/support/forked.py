"""`sfcd` in a process of its own, forked from one that has imported the libraries already.

Those imports are most of a start, and the tests make hundreds. None of sfcd's own code is loaded
beforehand.
"""

import multiprocessing
import os
import sys
from contextlib import suppress
from importlib import import_module

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        __name__,
        "aiohttp.web",
        "aiomqtt",
        "amqtt.broker",
        "networkx",
        "prometheus_client",
        "psycopg",
        "pydantic_settings",
        "structlog",
        "yaml",
    ]
)


class ForkedSfcd:
    """As much of `subprocess.Popen` as the tests need. `stdout` and `stderr` are paths."""

    def __init__(self, arguments, stdout, stderr, stdin=""):
        reader, writer = _CONTEXT.Pipe(duplex=False)
        streams = reader, str(stdout), str(stderr)
        self._process = _CONTEXT.Process(
            target=_run, args=(list(map(str, arguments)), dict(os.environ), *streams)
        )
        with reader:
            self._process.start()
        self.pid = self._process.pid
        with writer, suppress(BrokenPipeError), open(writer.fileno(), "wb", closefd=False) as pipe:
            pipe.write(stdin.encode())

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"still running after {timeout} s"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, environment, stdin, stdout, stderr):
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    multiprocessing.set_start_method(None, force=True)
    os.dup2(stdin.fileno(), 0)
    for number, path in (1, stdout), (2, stderr):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    with open(0) as sys.stdin:
        sys.exit(import_module("orchestrator.cli").main(arguments))
