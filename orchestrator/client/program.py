"""What the controller and the agent share as programs: a configuration file and a command line.

This module is not part of the public library.
"""

import signal
import ssl
import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Self, TypeVar

import structlog
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from .connection import Broker, ClientError, RefusedError
from .follower import ignoring_malformed
from .messages import AGENT, Node
from .query import Query

__all__ = [
    "AGENT",
    "BrokerSection",
    "ConfigError",
    "Seconds",
    "Section",
    "TcpPort",
    "argument_parser",
    "check_against_daemon",
    "ignoring_malformed",
    "load",
    "run_program",
    "unknown_node",
]

_CHECK_SECONDS = 3

TcpPort = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ConfigError(Exception):
    """A fault in the configuration file, or in what it names."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


_File = TypeVar("_File", bound=Section)


class BrokerSection(Section):
    host: str = "127.0.0.1"
    port: TcpPort = 1883
    prefix: str = "sfc"
    user: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca or self.cert) and not self.tls:
            raise ValueError("`ca` and `cert` need `tls: true`")
        return self

    def resolve(self) -> Broker:
        """Read the password and the certificates that this section names."""
        file = self.password_file if self.user else None
        try:
            password = file.read_text().rstrip("\r\n") if file else None
            context = ssl.create_default_context(cafile=self.ca) if self.tls else None
            if context and self.cert:
                context.load_cert_chain(self.cert, self.key, password="")
        except OSError as error:
            cause = f"cannot use the broker's password or certificates: {error}"
            raise ConfigError(cause) from None
        return Broker(self.host, self.port, self.prefix, self.user, password, context)


def load(path: Path, model: type[_File]) -> _File:
    try:
        # BaseLoader keeps each scalar as text, so the node NO is not false, nor a MAC a number.
        return model.model_validate(yaml.load(path.read_bytes(), yaml.BaseLoader))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ConfigError(f"{place}: {getattr(error, 'problem', 'not UTF-8 text')}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        parts = path, ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise ConfigError(": ".join(str(part) for part in parts if part)) from None


def argument_parser(name: str, description: str | None) -> ArgumentParser:
    parser = ArgumentParser(
        name, description=description, formatter_class=RawDescriptionHelpFormatter
    )
    parser.add_argument("config", type=Path, help="the configuration file, in YAML or JSON")
    parser.add_argument(
        "--check",
        action="store_true",
        help="only check the file, and compare it with sfcd's topology if sfcd is running",
    )
    return parser


def run_program(
    parser: ArgumentParser, model: type[_File], run: Callable[[_File, Namespace], None]
) -> None:
    """Load the configuration file, and call `run` until it returns or a signal stops it."""
    args = parser.parse_args()
    structlog.configure(
        [
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.dev.ConsoleRenderer()
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            run(load(args.config, model), args)
    except (ConfigError, RefusedError) as error:
        sys.exit(f"{parser.prog}: {error}")


def check_against_daemon(
    broker: BrokerSection, mismatches: Callable[[dict[str, Node]], list[str]]
) -> None:
    """Raise if the file does not fit sfcd's nodes. If sfcd cannot be asked, only say so."""
    try:
        with Query(broker.resolve(), "state", _CHECK_SECONDS) as query:
            nodes = {node["node"]: node for node in query.fetch()["nodes"]}
    except (ClientError, ConfigError) as error:
        print(f"not compared with sfcd's topology: {error}", file=sys.stderr)
        return
    if found := mismatches(nodes):
        raise ConfigError("\n  ".join(["the file does not fit sfcd's topology:", *found]))


def unknown_node(name: str, nodes: dict[str, Node]) -> str:
    by_folded = {node.casefold(): node for node in nodes}
    near = get_close_matches(name.casefold(), by_folded, 1)
    return f"sfcd has no node {name!r}" + (f"; it has {by_folded[near[0]]!r}" if near else "")
