"""Runs one of the operator's commands."""

import os
import re
import signal
import subprocess
from collections.abc import Mapping, Sequence
from tempfile import TemporaryFile

# Other braces stay as they are, as in JSON, a Go template or ${variable}.
PLACEHOLDER = re.compile(r"(?<![${])\{([a-z_]+)\}")
_CORE = 10**9
_QUOTED_BYTES = 300


class CommandError(Exception):
    """A command could not be run, took too long, or failed."""


class ExitCodeError(CommandError):
    """The command ran to its end, with an exit code other than 0."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def values_for(node: str, vnf: str, cores: float) -> dict[str, str]:
    """Return the text for each placeholder. Whole numbers are rounded up."""
    nanocores = round(cores * _CORE)
    parts = {"millicores": 1000, "percent": 100, "workers": 1}
    rounded_up = {name: str(-(-nanocores * each // _CORE)) for name, each in parts.items()}
    return {"node": node, "vnf": vnf, "cores": f"{cores:.9f}".rstrip("0").rstrip("."), **rounded_up}


def run(template: Sequence[str], values: Mapping[str, str], seconds: float) -> None:
    command = [PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in template]
    try:
        # A file and not a pipe, which a function that is left running would hold open.
        with TemporaryFile() as output:
            # In a session of its own, so that stopping the agent stops no function.
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                code = child.wait(seconds)
            except subprocess.TimeoutExpired:
                os.killpg(child.pid, signal.SIGKILL)
                child.wait()
                raise CommandError(f"{command[0]} took more than {seconds:g} s") from None
            if code:
                output.seek(max(0, output.seek(0, os.SEEK_END) - _QUOTED_BYTES))
                said = " ".join(output.read(_QUOTED_BYTES).decode(errors="replace").split())
                message = f"{command[0]} ended with {code}: {said}".removesuffix(": ")
                raise ExitCodeError(message, code)
    except OSError as error:
        raise CommandError(f"cannot run {command[0]}: {error.strerror}") from None
