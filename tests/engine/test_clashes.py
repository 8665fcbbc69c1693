"""Warnings of matches that clash, against packets that are tried one by one."""

import random
from ipaddress import ip_address, ip_network
from itertools import product

from tests.support.networks import Bench, arrival, departure, layout

PAIR = layout({"A": 1000, "B": 0}, [("A", "B", 1)])
PREFIXES = "0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/24", "10.0.1.0/24", "10.0.0.1", "fd00::/8", "::/0"
PACKETS = [
    {"src_ip": source, "dst_ip": target, "protocol": protocol, "dst_port": port}
    for addresses in (
        ["10.0.0.1", "10.0.0.2", "10.0.1.1", "10.9.0.1", "9.0.0.1"],
        ["fd00::1", "1::"],
    )
    for source, target in product(map(ip_address, addresses), repeat=2)
    for protocol, port in [(1, None), (58, None), (6, 80), (6, 81), (17, 80), (17, 81), (9, None)]
]


def packets_of(match):
    is_ipv6 = any(":" in str(value) for value in match.values())
    numbers = {"tcp": 6, "udp": 17, "icmp": 58 if is_ipv6 else 1}

    def fits(packet, key, wanted):
        if key.endswith("_ip"):
            return packet[key] in ip_network(wanted)
        return packet[key] == numbers.get(wanted, wanted)

    return {
        number
        for number, packet in enumerate(PACKETS)
        if (packet["src_ip"].version == 6) == is_ipv6
        and all(fits(packet, *pair) for pair in match.items())
    }


def bits_of(match):
    widths = {"protocol": 8, "dst_port": 16}
    return sum(widths.get(key) or ip_network(value).prefixlen for key, value in match.items())


def random_match(rng):
    family = rng.choice([PREFIXES[:5], PREFIXES[:5], PREFIXES[5:]])
    match = {key: rng.choice(family) for key in ("src_ip", "dst_ip") if rng.random() < 0.5}
    if protocol := rng.choice([None, None, "tcp", 6, "udp", "icmp", 1, 58]):
        match["protocol"] = protocol
    return match | (
        {"dst_port": 80} if protocol in ("tcp", 6, "udp") and rng.random() < 0.5 else {}
    )


def told(decision):
    return {(x["chain"], x["code"], x["other"], x["wholly"]) for x in decision.get("warnings", ())}


def test_a_warning_is_given_exactly_when_a_packet_fits_two_chains():
    rng, bench, live, seen = random.Random(1), Bench(PAIR), {}, set()
    for _ in range(400):
        name, match, source = rng.choice("abcde"), random_match(rng), rng.choice("AAAB")
        if name in live and rng.random() < 0.2:
            assert "warnings" not in bench.accept(departure(name))
            del live[name]
            continue
        update = {"type": "update", "chain": name, "match": match, "source": source}
        decision = bench.accept(update if name in live else arrival(name, source, "B", match=match))
        live[name], own, expected = (source, match), packets_of(match), set()
        for other, (there, theirs) in live.items():
            if other != name and there == source and own & packets_of(theirs):
                wins = (-bits_of(match), name) < (-bits_of(theirs), other)
                left = packets_of(theirs) - own if wins else own - packets_of(theirs)
                expected.add((name, "match_hides" if wins else "match_hidden", other, not left))
        assert told(decision) == expected
        assert ("warnings" in decision) == bool(expected)
        seen |= {(code, wholly) for _, code, _, wholly in expected}
    assert len(seen) == 4


def test_a_batch_names_a_pair_once_and_a_dry_run_leaves_no_match_behind():
    bench = Bench(PAIR)
    batch = {"type": "batch", "events": [arrival(name, "A", "B", match={}) for name in "ab"]}
    assert told(bench.accept(batch | {"dry_run": True})["plan"]) == {
        ("a", "match_hides", "b", True)
    }
    assert "warnings" not in bench.accept(arrival("c", "A", "B", match={}))
    assert "warnings" not in bench.accept(arrival("unsteered", "A", "B"))


def test_of_many_clashes_the_worst_five_are_named():
    bench = Bench(PAIR)
    for port in range(20):
        bench.place(f"port{port}", "A", "B", match={"protocol": "tcp", "dst_port": port})
    bench.place("twin", "A", "B", match={"protocol": 6})
    warnings = bench.accept(arrival("z", "A", "B", match={"protocol": "tcp"}))["warnings"]
    assert [each["other"] for each in warnings] == ["twin", "port0", "port1", "port10", "port11"]


def test_a_stranded_chain_is_said_to_hide_another_only_once_it_is_carried():
    bench = Bench(layout({"A": 1000, "B": 0, "C": 0}, [("A", "B", 1), ("A", "C", 1)]))
    bench.place("a", "A", "C", match={})
    bench.accept({"type": "node_down", "node": "C"})
    (warning,) = bench.accept(arrival("b", "A", "B", match={}))["warnings"]
    assert warning["message"].endswith("'b' gets no packet, once 'a' is no longer stranded")


def test_replies_that_would_skip_a_function_of_the_chain_the_other_way_are_warned_of():
    bench, web = Bench(PAIR), {"protocol": "tcp", "dst_port": 80, "src_ip": "10.0.0.0/24"}
    bench.accept(arrival("out", "A", "B", 1, ["F"], match=web))

    def told_of(**fields):
        return told(bench.accept({"type": "update", "chain": "in", **fields}))

    decision = bench.accept(arrival("in", "B", "A", 1, ["F", "G"], match={"dst_ip": "10.0.0.1"}))
    assert told(decision) == {("in", "replies_hidden", "out", False)}
    assert "'out' go back through it, and skip G of chain 'in'" in str(decision["warnings"])
    assert told_of(match={"protocol": "tcp", "src_port": 81}) == set()
    assert told_of(match={"protocol": "tcp", "src_port": 80}, vnfs=["F"]) == set()
    assert {code for _, code, *_ in told_of(vnfs=["G"])} == {"replies_hide", "replies_hidden"}
    assert told_of(target="B") == {("in", "replies_hidden", "out", False)}


def test_a_backup_does_not_clash_with_its_primary_but_both_do_with_others():
    bench = Bench(layout({"A": 10, "B": 10, "C": 10}, [("A", "B", 1), ("B", "C", 1)]))
    fields = {"match": {"protocol": "TCP"}, "apart": {"group": "pair"}}
    bench.place("main", "A", "C", **fields)
    assert "warnings" not in bench.accept(arrival("spare", "A", "C", **fields))
    warnings = bench.accept(arrival("wide", "A", "C", **fields | {"match": {}}))["warnings"]
    assert [each["other"] for each in warnings] == ["main", "spare"]
