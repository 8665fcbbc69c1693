"""Measure the controller on Open vSwitch: what one more chain costs, and how long a cut lasts.

`probes` shows how well probes measure a known delay.
`leaks` checks that no packet gets round a firewall during a series of changes and faults.
It needs root and Mosquitto, and takes a few minutes.

examples:
  python -m sfcd_openflow.lab.bench arrival
  python -m sfcd_openflow.lab.bench cut --chains 1000 --fast-failover
  python -m sfcd_openflow.lab.bench leaks --steps 100 --seed 7
"""

import json
import os
import random
import sys
import time
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from statistics import median, quantiles

from sfcd_openflow.lab import slow_link, streams
from sfcd_openflow.lab.leaks import STEPS, LeakLab
from sfcd_openflow.lab.namespaces import LabError, wait_until, what_is_missing
from sfcd_openflow.lab.network import ADDRESSES, Network

_FIRST_PORT = 10_000
_ARRIVALS = 30
_SAMPLED = 10  # Chains that carry traffic during a cut.
_DELAY_MS, _PROBE_SECONDS = 20, 20
_MOSQUITTO = """listener 1883 127.0.0.1
user root
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 100000
max_inflight_messages 200
"""
_SEND_ONE_BY_ONE = """
import json, sys, time
from sfcd_openflow.client import Broker, Sender
with Sender(Broker()) as sender:
    for line in sys.stdin:
        sender.send(json.loads(line))
        time.sleep(0.05)
"""


class _Bench(Network):
    """A cable stands for each firewall. Each chain takes one UDP port from A to D."""

    def __init__(self, **settings: bool) -> None:
        self._settings = {"fail_closed": True, **settings}
        self.chains = 0

    def new_chains(self, count: int, urgent: int = -1) -> list[dict[str, object]]:
        numbers, self.chains = range(self.chains, self.chains + count), self.chains + count
        way = {"type": "arrival", "source": "A", "target": "D", "vnfs": ["FW"], "users": 1}
        return [
            way
            | {"chain": f"c{n}", "match": {"protocol": "udp", "dst_port": _FIRST_PORT + n}}
            | ({"priority": 1} if n == urgent else {})
            for n in numbers
        ]

    def wait_until_installed(self) -> None:
        def installed() -> bool:
            time.sleep(0.5)
            states = {report["chain"]: report["state"] for report in self.heard("reports")}
            return list(states.values()).count("installed") == self.chains

        wait_until(installed, "the chains to be installed", 600)

    def _equip(self) -> None:
        self.config |= self._settings
        for node in "BC":
            self._cables.append((f"{node}-to", f"{node}-back"))
            ports = {end: self._port(node, f"{node}-{end}") for end in ("to", "back")}
            self.config["nodes"][node]["vnfs"]["FW"] = ports
        neighbour = f"ip neighbour add {ADDRESSES['D']} lladdr 02:00:00:00:00:ff dev eth0"
        self.hosts["A"].run(*neighbour.split())

    def _start_daemon(self, *flags: object) -> None:
        (self.folder / "mosquitto.conf").write_text(_MOSQUITTO)
        self.core.start("broker", "mosquitto", "-c", self.folder / "mosquitto.conf")
        (self.folder / "catalogue.yaml").write_text("functions: {FW: {cores_per_user: 0.0001}}")
        catalogue = "--catalogue", self.folder / "catalogue.yaml"
        super()._start_daemon("--broker", "mqtt://127.0.0.1:1883", *catalogue)

    def _start_functions(self) -> None:
        self.start_witness()
        self.controller = self.start_controller()


def _cpu_seconds(pid: int) -> float:
    """Of the threads that are alive, which are all that work between two fetches of the state."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def _arrival(sizes: list[int]) -> None:
    with _Bench() as bench:
        costs = []
        for size in sizes:
            bench.send(*bench.new_chains(size - bench.chains))
            bench.wait_until_installed()
            samples = []
            for _ in range(3):  # The median leaves out the fetch that comes once a minute.
                lines = "".join(f"{json.dumps(each)}\n" for each in bench.new_chains(_ARRIVALS))
                before = _cpu_seconds(bench.controller.pid)
                bench.core.run(sys.executable, "-c", _SEND_ONE_BY_ONE, stdin=lines)
                bench.wait_until_installed()
                samples.append((_cpu_seconds(bench.controller.pid) - before) / _ARRIVALS)
            costs.append(median(samples))
            ratio = costs[-1] / costs[0]
            print(f"{size:,} chains: {costs[-1] * 1000:.1f} ms of CPU for one more ({ratio:.2f} x)")


def _cut(chains: int, **settings: bool) -> None:
    sampled = [n * (chains - 1) // (_SAMPLED - 1) for n in range(_SAMPLED)]
    with _Bench(**settings) as bench:
        bench.send(*bench.new_chains(chains, urgent=sampled[-2]))
        bench.wait_until_installed()
        ports = [_FIRST_PORT + n for n in sampled]
        receiver = bench.hosts["D"].start("gaps", sys.executable, streams.__file__, "hear", *ports)
        send = sys.executable, streams.__file__, "send", ADDRESSES["D"], *ports
        bench.hosts["A"].start("stream", *send)
        wait_until(lambda: "hearing" in bench.log("gaps"), "the streams")
        time.sleep(2)  # So that the switches have cached the flows, as they have in service.
        heard = bench.log("witness").count("sfc/reports")
        bench.set_link("AB", "down")

        def repaired() -> bool:
            time.sleep(1)
            return bench.log("witness").count("sfc/reports") >= heard + chains

        wait_until(repaired, "the repair", 600)
        time.sleep(3)  # The old paths go meanwhile, which must not interrupt anything either.
        receiver.terminate()
        receiver.wait()
        gaps = json.loads(bench.log("gaps").splitlines()[-1])
        print(
            f"{chains:,} chains: the longest gap was {max(gaps):,.0f} ms, the median"
            f" {median(gaps):,.0f} ms, and that of the chain with a priority {gaps[-2]:,.0f} ms"
        )


class _SlowBench(_Bench):
    """B's firewall holds each frame back."""

    def _equip(self) -> None:
        super()._equip()
        self._cables.remove(("B-to", "B-back"))
        self._cables += [("B-to", "slow-to"), ("B-back", "slow-back")]

    def _start_functions(self) -> None:
        ends = "slow-to", "slow-back"
        self.core.start("slow", sys.executable, slow_link.__file__, *ends, _DELAY_MS / 1000)
        super()._start_functions()


def _probes(chains: int) -> None:
    with _SlowBench(probe_chains=True) as bench:
        bench.send(*bench.new_chains(chains))
        bench.wait_until_installed()
        earlier = len(bench.heard("measurements"))
        time.sleep(_PROBE_SECONDS)
        messages = bench.heard("measurements")[earlier:]
    ms = [x for message in messages for each in message["readings"] if (x := each["latency_ms"])]
    low, *_, high = quantiles(ms, n=20)
    print(
        f"{chains:,} chains, {_DELAY_MS} ms of delay: {len(ms) / _PROBE_SECONDS:.0f} readings a"
        f" second, with a median of {median(ms):.1f} ms, and 90% from {low:.1f} to {high:.1f} ms"
    )


def _leaks(steps: int, seed: int) -> None:
    with LeakLab() as lab:
        try:
            for step in lab.run(seed, random.Random(seed).choices(list(STEPS), k=steps)):
                print(f"passed: {step}", flush=True)
        except LabError as error:
            sys.exit(f"{lab.log('controller')[-5000:]}\n{error}")
    print("No forbidden packet arrived, and the allowed streams were back after each step.")


def main() -> None:
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["arrival", "cut", "leaks", "probes"])
    parser.add_argument("--chains", type=int, help="(default: 5000 for arrival, otherwise 1000)")
    parser.add_argument("--fast-failover", action="store_true")
    parser.add_argument("--probe-chains", action="store_true", help="for cut")
    parser.add_argument("--steps", type=int, default=60, help="for leaks (default: 60)")
    parser.add_argument("--seed", type=int, default=1, help="for leaks (default: 1)")
    args = parser.parse_args()
    if missing := what_is_missing():
        sys.exit(f"needs {missing}")
    print(f"on {os.cpu_count()} cores")
    if args.what == "arrival":
        _arrival([50, args.chains or 5000])
    elif args.what == "probes":
        _probes(args.chains or 1000)
    elif args.what == "leaks":
        _leaks(args.steps, args.seed)
    else:
        _cut(args.chains or 1000, fast_failover=args.fast_failover, probe_chains=args.probe_chains)


if __name__ == "__main__":
    main()
