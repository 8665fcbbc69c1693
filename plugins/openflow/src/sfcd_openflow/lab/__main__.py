"""Build the lab, show packets following chains through it, and remove it again. Needs root.

example:
  sfcd-lab --shell
"""

import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from contextlib import suppress

from sfcd_openflow.lab import network
from sfcd_openflow.lab.namespaces import LabError, wait_until, what_is_missing
from sfcd_openflow.lab.network import BROKER, Lab, there_and_back


def main() -> None:
    parser = ArgumentParser(
        "sfcd-lab", description=__doc__, formatter_class=RawDescriptionHelpFormatter
    )
    parser.add_argument("--shell", action="store_true", help="afterwards, open a shell inside it")
    args = parser.parse_args()
    if missing := what_is_missing():
        sys.exit(f"sfcd-lab: needs {missing}")
    print(network.__doc__)
    try:
        with suppress(KeyboardInterrupt), Lab() as lab:
            _tour(lab)
            if args.shell:
                _shell(lab)
    except LabError as error:
        sys.exit(f"sfcd-lab: {error}")
    print("The lab is removed.")


def _tour(lab: Lab) -> None:
    def show(step: str, expected: Callable[[list[str] | None], object]) -> None:
        def try_ping() -> bool:
            crossed = lab.ping()
            if expected(crossed):
                print(f"{step:36}ping: {' '.join(crossed) if crossed else 'no answer'}", flush=True)
            return bool(expected(crossed))

        wait_until(try_ping, f"the ping after: {step}")

    lab.start_controller()
    show("No chains yet.", lambda crossed: crossed is None)
    lab.send(*there_and_back())
    show("VoIP there, a firewall back.", bool)
    lab.send({"type": "node_drain", "node": "B"})
    show("B is drained.", lambda crossed: crossed and all(name[0] == "C" for name in crossed))
    lab.set_link("AC", "down")
    wait_until(lambda: "link_down" in lab.log("controller"), "the report of the cut")
    show("The link from A to C is cut.", bool)
    lab.send(*({"type": "departure", "chain": name} for name in ("there", "back")))
    show("The chains have left.", lambda crossed: crossed is None)


def _shell(lab: Lab) -> None:
    lab.set_link("AC", "up")
    lab.send({"type": "node_up", "node": "B"}, *there_and_back())
    print(
        f"\nAll is mended, and the chains are back. The logs are in {lab.folder}. Try:\n\n"
        "  nsenter -t $HOST_A -n ping -c3 10.0.0.2\n"
        "  ovs-ofctl -O OpenFlow13 dump-flows B\n"
        "  ip link set A-B down\n"
        f"  {' '.join(network.SFCD)} explain there\n\n"
        "`exit` removes the lab.",
        flush=True,
    )
    hosts = {f"HOST_{node}": str(host.pid) for node, host in lab.hosts.items()}
    lab.core.interact("sh", PS1="lab# ", SFCD_BROKER=BROKER, **hosts)


if __name__ == "__main__":
    main()
