"""What an operator sees of boots, failed servers, sites and headroom."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.networks import arrival, layout
from tests.support.processes import sfcd, wait_for


@pytest.fixture
def start(serve, listen, tmp_path):
    """Four servers of 4 cores round a hub. A and B are the site fra."""

    def start(*flags, **defaults):
        cores = {"H": 0} | dict.fromkeys("ABCD", 4)
        network = layout(cores, [("H", node, ms) for ms, node in enumerate("ABCD", 1)], **defaults)
        for node in network["nodes"][1:3]:
            node["labels"] = {"site": "fra"}
        (tmp_path / "net.json").write_text(json.dumps(network))
        daemon = serve(None, "--policy", "hca", *flags, topology=tmp_path / "net.json")

        def run(*words):
            where = ("--broker", daemon.url) if words[0] == "send" else ("--http", daemon.http)
            return " ".join(sfcd(*words, *where).stdout.split())

        return daemon, listen(daemon.port), run

    return start


def test_a_boot_a_spare_and_a_failed_server_are_shown(start, page):
    daemon, heard, run = start("--spares", 1, "--linger", 0, boot_seconds=600)
    for name in "ab":
        heard.ask(arrival(name, "A", "A", 290, ["TM"]))
    (host,), (spare,) = (
        heard.latest("sfc/chains/b")["nodes"],
        json.loads(daemon.get("/api/status")[1])["spares"],
    )
    assert re.search(rf"It waits for {host} to boot, for about (600|5\d\d) s", run("explain", "b"))

    page.goto(f"{daemon.http}/#chain=b")
    expect(page.locator("#detail dl")).to_contain_text("to boot, for about")
    expect(page.locator("#past")).to_contain_text(re.compile(rf"dark for .* while {host} boots"))
    expect(page.locator("#map .spare")).to_have_count(1)
    expect(page.locator("#map .booting")).to_have_count(2)
    page.goto(f"{daemon.http}/#node={host}")
    page.get_by_role("button", name="What would break").click()
    expect(page.locator("#failure .dark")).to_have_text("1 dark")

    receipt = run("send", "node_down", "--node", "A", "--server-only")
    assert re.search(rf"a on {spare}, .* dark for about \d+ s while {spare} boots$", receipt)
    assert "failed servers A " in run("status")
    assert daemon.metric("sfc_failed_servers") == 1
    page.get_by_role("link", name="1 failed server").click()
    expect(page.locator("#chain-rows .server_only")).to_have_text(["server failed"])
    expect(page.locator("#map .server_only")).to_have_count(1)


def test_a_boot_ends_without_a_decision(start):
    def shown():
        nodes = json.loads(daemon.get("/api/network")[1])["nodes"]
        dark = json.loads(daemon.get("/api/failure?node=A")[1])["dark"]
        return [node["node"] for node in nodes if node.get("booting")], dark

    daemon, heard, _ = start("--spares", 1, boot_seconds=3)
    heard.ask(arrival("a", "H", "H", 1, ["FW"]))
    assert shown() == (["B"], ["a"])  # A was the first spare, and is taken to be up.
    wait_for(lambda: shown() == ([], []), seconds=10)


def test_only_a_sound_report_on_a_server_that_is_news_becomes_an_event(start):
    daemon, heard, run = start()
    failed = {"node": "A", "server": "failed", "reason": "\ud800" + "x" * 5000}
    for change in {"node": "absent"}, {"server": "dead"}, {"server": "up"}, {"chain": "c"}, {}:
        heard.publish(failed | change, "sfc/reports")
    wait_for(lambda: heard.decisions)
    heard.publish(failed, "sfc/reports")
    heard.publish(failed | {"node": "B"}, "sfc/reports")
    wait_for(lambda: heard.latest("sfc/nodes/B").get("server_only"))
    apart = {"group": "g", "by": ["site", "route"]}
    wait_for(lambda: heard.decisions[1:])
    assert heard.ask(arrival("c", "A", "B", 1, ["FW"], apart=apart))["seq"] == 3
    assert len(daemon.logs("ignored a report")) == 3
    assert "Only its server has failed." in run("explain", "A")
    assert "group g, by site and by route." in run("explain", "c")


def test_a_site_is_drained_and_the_way_back_is_shown(start, page):
    daemon, heard, run = start(max_utilisation=0.5)
    for number in range(4):
        heard.ask(arrival(f"c{number}", "H", "H", 140, ["TM"], pinned=number == 0))
    drain = "send", "node_drain", "--labels", "site=fra", "--all-traffic"
    assert "the nodes with these labels: A, B c0 would be placed on C" in run(*drain, "--dry-run")
    assert run(*drain, "--wait") == (
        "accepted (seq 6): 2 rerouted or moved the nodes with these labels: A, B"
    )
    assert "nodes in headroom C, D; try" in run("status")
    assert daemon.metric("sfc_in_headroom", kind="nodes") == 2
    assert "in use on 2 nodes C stays in its headroom: " in run("send", "rebalance")

    heard.ask({"type": "consolidate", "dry_run": True})
    page.goto(f"{daemon.http}/#node=C")
    expect(page.locator("#tiles")).to_contain_text("2 nodes in headroom")
    expect(page.locator("#detail dl")).to_contain_text("the pinned chain")
    page.goto(f"{daemon.http}/#node=B")
    expect(page.locator("#past")).to_contain_text("node_drain site=fra")

    assert run("send", "node_up", "--labels", "site=fra").endswith("sfcd send rebalance")
    assert run("send", "rebalance").endswith("2 rerouted or moved; no headroom is in use")
    expect(page.locator("#tiles")).not_to_contain_text("headroom")
    assert "C stays active: it runs the pinned chain 'c0'" in run("send", "consolidate")
