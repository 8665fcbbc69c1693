"""Holds decisions to an operator's rules. It knows only files, events and decisions."""

from collections import Counter
from itertools import combinations, pairwise


def listed(values):
    return values if isinstance(values, list) else [values]


class RuleChecker:
    def __init__(self, topology, catalogue, preemption):
        self.functions, self.preemption = catalogue["functions"], preemption
        self.arrivals, self.entries, self.cores = {}, {}, Counter()
        self.excused = set()  # what new labels have put against the rules, and is still so
        self.use(topology)

    def use(self, topology):
        self.nodes = {node["id"]: dict(node) for node in topology["nodes"]}
        self.links = {frozenset((k["source"], k["target"])): k for k in topology["links"]}

    def follow(self, event, decision):
        kind, before = event["type"], dict(self.entries)
        if decision["status"] != "accepted":
            return
        if kind == "node_update":
            node = self.nodes[event["node"]]
            node["labels"] = node["labels"] | event["labels"]
        if kind in ("node_update", "reload"):
            self.excused = set(self.breaches())
        if kind == "arrival":
            self.arrivals[event["chain"]] = dict(event)
        if kind == "resize":
            self.arrivals[event["chain"]]["users"] = event["users"]
        for entry in decision["chains"]:
            self.entries[entry["chain"]] = entry
        for entry in decision["instances"]:
            self.cores[entry["node"], entry["vnf"]] = entry["cores"]
        breaches = set(self.breaches())
        assert breaches <= self.excused
        self.excused = breaches
        if kind == "arrival":
            *others, own = decision["chains"]
            assert own["chain"] == event["chain"]
            self.check_headroom(own)
            self.check_displaced(
                event, [e for e in others if before[e["chain"]]["state"] == "placed"]
            )

    def breaches(self):
        carried = {name: entry for name, entry in self.entries.items() if entry["nodes"]}
        for name, entry in carried.items():
            event = self.arrivals[name]
            assert sum(len(path) - 1 for path in entry["paths"]) <= event.get("max_hops", 99)
            for vnf, node in zip(event["vnfs"], entry["nodes"], strict=True):
                for require in event.get("require", {}), self.functions[vnf].get("require", {}):
                    if any(self.label(node, k) not in listed(v) for k, v in require.items()):
                        yield name, vnf, node
        grouped = sorted(name for name in carried if "apart" in self.arrivals[name])
        for one, other in combinations(grouped, 2):
            its, theirs = self.arrivals[one]["apart"], self.arrivals[other]["apart"]
            if its["group"] == theirs["group"]:
                yield from self.shared(carried[one], carried[other], {its["by"], theirs["by"]})

    def shared(self, one, other, ways):
        assert set(one["nodes"]).isdisjoint(other["nodes"])
        assert "route" not in ways or self.crossed(one).isdisjoint(self.crossed(other))
        for a in one["nodes"] if "site" in ways else ():
            for b in other["nodes"]:
                if self.label(a, "site") == self.label(b, "site"):
                    yield one["chain"], a, other["chain"], b

    def label(self, node, key):
        return self.nodes[node]["labels"].get(key)

    def crossed(self, entry):
        return {frozenset(hop) for path in entry["paths"] for hop in pairwise(path)}

    def check_headroom(self, entry):
        for name in entry["nodes"]:
            node, used = self.nodes[name], sum(c for (n, _), c in self.cores.items() if n == name)
            assert used <= node["cores"] * node.get("max_utilisation", 1) + 1e-9
        mbps = Counter()
        for name, each in self.entries.items():
            for hop in (hop for path in each["paths"] for hop in pairwise(path)):
                mbps[hop] += (
                    self.arrivals[name]["users"] * self.arrivals[name]["bandwidth_kbps"] / 1000
                )
        for hop in (hop for path in entry["paths"] for hop in pairwise(path)):
            if (link := self.links[frozenset(hop)])["bandwidth_mbps"]:
                assert mbps[hop] <= link["bandwidth_mbps"] * link.get("max_utilisation", 1) + 1e-9

    def check_displaced(self, arrival, entries):
        for entry in entries:
            victim = self.arrivals[entry["chain"]]
            if entry["state"] != "placed":
                assert self.preemption
                assert not victim.get("pinned")
                assert victim.get("priority", 0) < arrival.get("priority", 0)
