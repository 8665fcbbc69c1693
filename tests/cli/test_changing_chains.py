"""`update` and `batch`, from the command to a real daemon and back."""

import copy
import csv
import json

from tests.support.commands import CATALOGUE, TWO_HOSTS
from tests.support.networks import arrival, departure, layout
from tests.support.processes import json_lines, wait_for

ARRIVAL = "send arrival --service safe --source a --target z --chain"


def test_an_update_sets_fields_takes_them_off_and_outlasts_a_restart(operator):
    run = operator.start(TWO_HOSTS).run
    run(f"{ARRIVAL} c --users 5")
    plain = operator.chains
    extras = "--max-latency-ms 9 --pinned --priority 3 --tenant acme --apart g --max-hops 2"
    assert run(f"send update --chain c {extras} --match protocol=udp").endswith("c on near, 2.0 ms")
    full = operator.chains
    assert [full["c"][key] for key in ("max_latency_ms", "pinned", "priority")] == [9, True, 3]

    assert "rejected" in run("send update --chain c --max-latency-ms 1 --unset match", 3)
    assert "quota of 3 cores" in run("send update --chain c --users 16", 3)
    assert "unknown optional field 'users'" in run("send update --chain c --unset users", 2)
    assert "not both" in run("send update --chain c --priority 1 --unset priority", 1)
    assert "service, vnfs" in run("send update --chain c --unset service", 4)
    operator.daemon.stop()
    assert operator.start().chains == full

    run(
        "send update --chain c --no-pinned --unset match"
        " --unset max-latency-ms,priority,tenant,apart,max_hops"
    )
    assert operator.chains == plain
    history = operator.get("history?id=c")["entries"][::-1]
    assert [each.get("change", each["status"]) for each in history] == [
        *["admitted", "updated", "rejected", "rejected", "invalid", "updated"]
    ]
    run("send update --chain c --vnfs F")
    assert operator.daemon.metric("sfc_moves_total", type="update") == 0


def test_a_repeated_flag_does_not_widen_a_match_in_silence(operator):
    run = operator.start(TWO_HOSTS).run
    said = run(f"{ARRIVAL} c --users 5 --match dst_ip=10.0.0.1 --match protocol=tcp")
    assert "only the last --match counts" in said
    assert operator.chains["c"]["match"] == {"protocol": "tcp"}
    assert run("send renew").endswith(": no chain changes")


def test_outdated_and_stranded_chains_can_be_updated(operator):
    run = operator.start(TWO_HOSTS).run
    for name in "cd":
        run(f"{ARRIVAL} {name} --users 5")
    newer = copy.deepcopy(CATALOGUE)
    newer["services"]["safe"]["max_latency_ms"] = 40
    operator.write("newer", newer)
    run("apply --catalogue {newer}")
    run("send update --chain c --priority 1")
    assert operator.chains["c"]["max_latency_ms"] == 50
    assert run("chains outdated").count("placed, outdated") == 2
    assert run("send renew").endswith(": 2 updated")
    assert operator.get("recent")["decisions"][0]["result"] == "2 updated"

    run("send node_down --node z")
    assert run("send update --chain c --users 6").endswith("1 stranded")
    run("send update --chain d --users 500", 3)
    assert run("send update --chain c --target far").endswith("ms")
    assert [(x["state"], x["users"]) for _, x in sorted(operator.chains.items())] == [
        ("placed", 6),
        ("stranded", 5),
    ]


def test_an_update_names_whom_it_displaces_and_may_keep_an_end_point_that_has_gone(operator):
    run = operator.start(TWO_HOSTS, None, "--preemption").run
    for name in "cd":
        run(f"{ARRIVAL} {name} --users 18")
    run("send node_down --node far")
    assert run("send update --chain d --priority 1").endswith("1 stranded c is stranded")
    operator.write("less", layout({"a": 0, "near": 4}, [("a", "near", 1)]))
    run("apply --topology {less} --force")
    run("send update --chain c --priority 3")
    assert run("send update --chain c --users 19").endswith("1 stranded")
    assert "unknown node 'z'" in run("send update --chain c --source z", 4)
    assert operator.chains["c"]["priority"] == 3


def test_a_compacted_export_keeps_chains_over_a_quota_and_names_those_it_loses(operator, tmp_path):
    run = operator.start(TWO_HOSTS, None, "--history", 1).run
    for name in "cd":
        run(f"{ARRIVAL} {name} --users 1 --tenant acme")
    run(f"{ARRIVAL} lost --users 1 --target far")
    operator.write("lower", CATALOGUE | {"tenants": {"acme": {"max_chains": 1}}})
    operator.write(
        "less", layout({"a": 0, "near": 4, "z": 0}, [("a", "near", 1), ("near", "z", 1)])
    )
    run("apply --catalogue {lower} --topology {less} --force")
    for users in 2, 3, 4:
        run(f"send resize --chain c --users {users}")
    run(f"{ARRIVAL} late --users 1 --tenant acme", 3)
    assert "refuse 1 of the live chains, such as 'lost'" in run(f"export --state {tmp_path}/state")
    run("replay - --topology internet2 --decisions -", stdin=operator.printed)
    decisions = json_lines(operator.printed)
    assert {entry["chain"] for each in decisions for entry in each["chains"]} == {"c", "d"}
    assert decisions[-1]["reason"]["code"] == "over_quota"


def test_a_batch_is_all_or_nothing_for_every_reader(operator, tmp_path):
    run = operator.start(TWO_HOSTS).run
    pair = "chain,service,source,target,users,apart\nmain,safe,a,z,5,g\nspare,safe,a,z,{},g\n"
    refusal = run("send batch", 3, stdin=pair.format(30))
    assert "events[1], the arrival of chain 'spare'" in refusal
    assert operator.chains == {}
    assert "What would let it in now: 10 users fewer (20)" in run("explain spare")
    assert operator.daemon.logs("rejected")[0]["chain"] == "spare"

    operator.write("pair", pair.format(5))
    assert run("send batch --events {pair}").endswith(
        "2 placed main is placed on near spare is placed on far"
    )
    assert "admitted batch of 2 events for main, spare on far, 10.0 ms" in run("explain spare")
    swap = [
        arrival("new", "a", "z", 35),
        departure("main"),
        {"type": "update", "chain": "spare", "tenant": "acme"},
    ]
    assert "1 removed" in run("send batch", stdin=json.dumps(swap))
    run("send link_down --source far --target z")
    run("send link_up --source far --target z")
    assert run("send reroute").endswith("spare on far, 10.0 ms")
    assert "at most 200 events" in run("send batch", 1, stdin=json.dumps([departure("x")] * 201))
    assert operator.daemon.metric("sfc_chain_latency_seconds_count", service="safe") == 2

    decisions, chains = (
        [operator.get(f"decision?seq={seq}") for seq in range(1, 7)],
        operator.chains,
    )
    operator.daemon.stop()
    assert operator.start().chains == chains
    operator.write("trace", "")
    run(f"export --state {operator.daemon.state} --output {{trace}}")
    files = "{trace} --topology {network} --catalogue {catalogue}"
    run(f"replay {files} --decisions -")
    assert json_lines(operator.printed) == decisions
    run(f"replay {files} --json --csv {tmp_path}/rows.csv")
    figures = json.loads(operator.printed)
    assert (figures["arrivals"], figures["acceptance"], figures["moves"]) == (5, 0.6, 0)
    assert figures["mean_latency_ms"] == (2 + 10 + 2) / 3
    first, *_ = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert (first["type"], first["chain"], list(first)[-1]) == ("batch", "spare", "floor")
    # As for single arrivals, `solve` wants the refused `spare` of 30 users, which fits nowhere.
    assert '"status": "infeasible"' in run(f"solve {files} --json")


def test_a_rejected_dry_run_leads_to_its_remedies(operator):
    run = operator.start(TWO_HOSTS).run
    assert "`sfcd explain c`" in run(f"{ARRIVAL} c --users 5 --max-latency-ms 1 --dry-run", 3)
    told = run("explain c")
    assert told.startswith("c was rejected in a dry run at seq 1")
    assert told.endswith("What would let it in now: a bound of 2 ms.")


def test_a_settings_file_gives_the_embedded_port_and_only_named_files_are_applied(operator):
    run = operator.start(TWO_HOSTS).run
    operator.write("settings", {"embedded_port": operator.daemon.port, "topology": "network"})
    operator.write("larger", TWO_HOSTS | {"name": "larger"})
    run("apply --config {settings} --topology {larger}")
    assert run("apply --config {settings} --catalogue {catalogue}").startswith("nothing changes")
    run("send node_update --config {settings} --node near --no-transit --functions F,G=2")
    told = run("explain near")
    assert (
        "no route may pass through it. The only functions that it can run: F, G (up to 2 visits)."
        in told
    )
    assert (operator.seq, operator.get("status")["topology"]) == (2, "larger")


def test_reports_and_the_power_baseline_follow_updates_and_batches(operator, listen):
    run = operator.start(TWO_HOSTS | {"defaults": {"idle_watts": 100, "watts_per_core": 10}}).run
    listener = listen(operator.daemon.port, "sfc/decisions")

    def confirm(name, seq):
        listener.publish({"chain": name, "seq": seq, "state": "installed"}, "sfc/reports")
        wait_for(lambda: operator.get(f"chain?id={name}")["installation"] == "installed")

    listener.ask({"type": "batch", "events": [arrival(name, "a", "z", 10) for name in "cd"]})
    for name in "cd":
        confirm(name, 1)
    assert operator.daemon.metric("sfc_hca_power_watts") == 120
    update = {"type": "update", "chain": "c", "vnfs": ["F", "G"], "users": 15}
    listener.ask({"type": "batch", "events": [update, departure("d")]})
    assert "c placed, pending" in run("chains pending")
    assert operator.daemon.metric("sfc_hca_power_watts") == 130
    confirm("c", 2)
    assert operator.get("status")["installations"] == {"pending": 0, "installed": 1, "failed": 0}
