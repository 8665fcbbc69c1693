"""sfcd's client library: this package's own copy once it is built, or else the one in the clone."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING or not find_spec("sfcd_agent._client"):
    from orchestrator.client import *
    from orchestrator.client.program import *
else:
    from sfcd_agent._client import *
    from sfcd_agent._client.program import *
