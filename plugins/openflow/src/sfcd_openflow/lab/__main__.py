"""Build the lab, show real functions running, scaling and sleeping, and remove it. Needs root.

example:
  sfcd-lab --shell
"""

import sys
import time
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from contextlib import suppress
from statistics import median

from sfcd_openflow.lab import real, web
from sfcd_openflow.lab.function import KINDS
from sfcd_openflow.lab.namespaces import LabError, wait_until, what_is_missing
from sfcd_openflow.lab.network import BROKER, SFCD
from sfcd_openflow.lab.night import NightLab
from sfcd_openflow.lab.real import BLOCKED_PORT, CHAINS, SERVER, SERVER_6, Lab
from sfcd_openflow.lab.sleep import SleepingLab


def main() -> None:
    parser = ArgumentParser(
        "sfcd-lab", description=__doc__, formatter_class=RawDescriptionHelpFormatter
    )
    parser.add_argument("--shell", action="store_true", help="afterwards, open a shell inside it")
    parser.add_argument("--night", action="store_true", help="kill a server that has a spare")
    args = parser.parse_args()
    if missing := what_is_missing():
        sys.exit(f"sfcd-lab: needs {missing}")
    print(real.__doc__)
    try:
        with suppress(KeyboardInterrupt), NightLab() if args.night else SleepingLab() as lab:
            if isinstance(lab, NightLab):
                for step, seen in lab.scene():
                    _show(step, seen)
            else:
                _tour(lab)
            if args.shell:
                _shell(lab)
    except LabError as error:
        sys.exit("\n".join([*getattr(error, "__notes__", ()), f"sfcd-lab: {error}"]))
    print("The lab is removed.")


def _tour(lab: SleepingLab) -> None:
    for step in _arrive, _download, _scale, _drain, _kill, _strand:
        step(lab)
    for later_step in _sleep, _slow, _swallow, _depart, _fail_to_boot:
        later_step(lab)


def _show(step: str, seen: str) -> None:
    print(f"{step:30}{seen}", flush=True)


def _running(lab: Lab) -> str:
    names = [
        f"{vnf} on {node}" for node in lab.agents for vnf in KINDS if lab.process_of(node, vnf)
    ]
    return f"running: {', '.join(names) or 'nothing'}"


def _arrive(lab: Lab) -> None:
    lab.start_controller()
    _show("No chains yet.", _running(lab))
    lab.send(*CHAINS)
    wait_until(
        lambda: all(
            lab.latest_reports(n).get("controller") == "installed" for n in ("four", "six")
        ),
        "the chains to be installed",
    )
    _show("Two chains are installed.", _running(lab))


def _download(lab: Lab) -> None:
    for step, address in ("A download over IPv4.", SERVER), ("A download over IPv6.", SERVER_6):
        if not (seen := lab.download(address)):
            raise LabError(f"the download from {address} failed")
        _show(step, f"{web.SIZE:,} bytes; the server saw {seen}")
    if lab.download(SERVER, BLOCKED_PORT, seconds=0.5):
        raise LabError(f"the firewall let port {BLOCKED_PORT} through")
    _show(f"Port {BLOCKED_PORT}.", f"no answer; packets blocked: {lab.counted('B', 'blocked')}")


def _scale(lab: Lab) -> None:
    def limits() -> list[float]:
        return [lab.limit_mbps("B", vnf) for vnf in KINDS]

    def show(step: str) -> None:
        _show(step, ", ".join(f"{v} {n:g} Mbit/s" for v, n in zip(KINDS, limits(), strict=True)))

    idle = limits()
    show("Little traffic.")
    with lab.pinging(size=1400, interval=0.002):
        wait_until(lambda: all(map(float.__gt__, limits(), idle)), "the instances to grow")
        show("Traffic rises.")
    wait_until(lambda: limits() == idle, "the instances to shrink")
    show("Traffic falls.")


def _drain(lab: Lab) -> None:
    with lab.pinging(size=56, interval=0.005) as answered:
        lab.send({"type": "node_drain", "node": "B"})
        wait_until(lambda: lab.log("agent-B").count("function stopped") == len(KINDS), "B to empty")
        stopped = len(lab.log("ping"))
        wait_until(lambda: " ttl=" in lab.log("ping")[stopped:], "an answer through C")
    lost = f"{answered.count(False)} of {len(answered)} pings lost"
    _show("B is drained.", f"{_running(lab)}; {lost}")


def _kill(lab: Lab) -> None:
    lab.kill("C", "FW")
    wait_until(lambda: lab.process_of("C", "FW"), "a new firewall")
    wait_until(lab.answers, "an answer through the new firewall")
    _show("The firewall is killed.", f"{_running(lab)}; the server saw {lab.download(SERVER)}")


def _strand(lab: Lab) -> None:
    def dropped() -> int:
        return int(lab.last_report("four").get("dropped_packets", 0))

    before = dropped()
    lab.send({"type": "node_update", "node": "C", "functions": {"NAT": {}}})
    wait_until(lambda: lab.last_report("four").get("reason") == "it is stranded", "a report")
    lab.hosts["A"].run("ping", "-c20", "-i0.01", "-W0.1", SERVER, check=False)
    wait_until(lambda: dropped() >= before + 20, "the pings to be counted")
    _show("No node may run a firewall.", f"20 pings; dropped at the source: {dropped() - before}")
    lab.send({"type": "node_update", "node": "C", "functions": {vnf: {} for vnf in KINDS}})
    wait_until(lab.answers, "the chains to be carried again")


def _servers(lab: SleepingLab) -> str:
    return f"powered on: {', '.join(lab.servers_on()) or 'none'}"


def _sleep(lab: SleepingLab) -> None:
    wait_until(lambda: lab.servers_on() == ["C"], "B's server to be powered off")
    _show("B has gone to sleep.", f"{_servers(lab)}; the server saw {lab.download(SERVER)}")


def _slow(lab: SleepingLab) -> None:
    def latencies() -> list[float]:
        return [ms for each in lab.readings("six") if (ms := each["latency_ms"]) is not None]

    before = latencies()
    with lab.slowed("C", 0.05):
        wait_until(lambda: len(latencies()) >= len(before) + 4, "more readings")
        after = latencies()[-2:]
    _show(
        "The firewall adds 50 ms.", f"measured: {median(before):.1f} ms, then {min(after):.1f} ms"
    )


def _swallow(lab: SleepingLab) -> None:
    lab.send({"type": "node_up", "node": "B"})
    wait_until(lab.answers, "an answer")
    lab.add_rule("C", "drop")
    started = time.monotonic()
    wait_until(lambda: lab.process_of("B", "FW") and lab.answers(), "the chains to leave C")
    seconds = time.monotonic() - started
    reason = next(each["reason"] for each in lab.heard("reports") if each.get("node") == "C")
    _show("It swallows every packet.", f"reported: {reason}")
    _show("The chains leave it.", f"after {seconds:.0f} s; the server saw {lab.download(SERVER)}")


def _depart(lab: SleepingLab) -> None:
    lab.send(*({"type": "departure", "chain": each["chain"]} for each in CHAINS))
    wait_until(lambda: not lab.servers_on(), "the servers to be powered off")
    _show("Both chains depart.", _servers(lab))


def _fail_to_boot(lab: SleepingLab) -> None:
    (lab.folder / "B.broken").touch()
    lab.send(*CHAINS)
    wait_until(lambda: "did not come up" in lab.log("witness"), "a report on B's server")
    reason = next(each["reason"] for each in lab.heard("reports") if each.get("node") == "B")
    _show("They return; B cannot boot.", f"reported: {reason.partition(';')[0]}")
    wait_until(lambda: lab.answers() and lab.servers_on() == ["C"], "the chains to move to C")
    _show("They are placed on C.", f"{_servers(lab)}; the server saw {lab.download(SERVER)}")
    (lab.folder / "B.broken").unlink()


def _shell(lab: Lab) -> None:
    print(
        f"\nB's server is mended. The files and the logs are in {lab.folder}. Try:\n\n"
        f"  nsenter -t $HOST_A -n ping -c3 {SERVER}\n"
        f"  nsenter --net={lab.folder}/C-FW.net nft list ruleset\n"
        "  ovs-ofctl -O OpenFlow13 dump-flows C\n"
        "  ip link set A-C down\n"
        f"  {' '.join(SFCD)} explain four\n\n"
        "`exit` removes the lab.",
        flush=True,
    )
    hosts = {f"HOST_{node}": str(host.pid) for node, host in lab.hosts.items()}
    lab.core.interact("sh", PS1="lab# ", SFCD_BROKER=BROKER, **hosts)


if __name__ == "__main__":
    main()
