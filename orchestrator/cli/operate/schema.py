"""Print the JSON Schema of events or of decisions, as generated from the code.

example:
  sfcd schema event > event.schema.json
"""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from pydantic import TypeAdapter

from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Event

_SHAPES: dict[str, Any] = {"event": Event, "decision": Decision}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("message", choices=_SHAPES)


def run(args: Namespace) -> None:
    schema = TypeAdapter(_SHAPES[args.message]).json_schema()
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(head | schema | {"title": f"sfcd {args.message}"}, indent=1))
