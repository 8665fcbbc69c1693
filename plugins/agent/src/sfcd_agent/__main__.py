"""Start, resize, check and stop one node's functions as sfcd decides, by your own commands.

Functions keep running when it stops.

example:
  sfcd-agent agent.yaml
"""

from sfcd_agent.agent import Agent
from sfcd_agent.common.command import run_command
from sfcd_agent.config import Config


def main() -> None:
    run_command(
        "sfcd-agent",
        __doc__,
        Config,
        summary=lambda config: f"{', '.join(config.functions)} on {config.node}",
        run=lambda config: Agent(config).run(),
    )


if __name__ == "__main__":
    main()
