"""Start, resize, check and stop one node's functions as sfcd decides, by your own commands.

It can also power the node's server on and off. Functions keep running when the agent stops.

example:
  sfcd-agent agent.yaml
"""

from argparse import Namespace

from sfcd_agent.agent import Agent
from sfcd_agent.client import argument_parser, check_against_daemon, run_program
from sfcd_agent.config import Config


def _run(config: Config, args: Namespace) -> None:
    if args.check:
        check_against_daemon(config.broker, config.mismatches)
        print(f"ok: {', '.join(config.functions)} on {config.node}")
    else:
        Agent(config).run()


def main() -> None:
    run_program(argument_parser("sfcd-agent", __doc__), Config, _run)


if __name__ == "__main__":
    main()
