"""The live page, in real Chromium."""

import json
import math
import signal
from itertools import cycle, pairwise
from urllib.parse import urlencode

from playwright.sync_api import expect

from orchestrator.engine import Engine
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.protocol.decisions import encode
from orchestrator.research.bench.common import LARGE_NETWORK
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import open_journal
from orchestrator.store.journal import Entry
from tests.support.networks import arrival, departure, layout, link_event, node_event, voip
from tests.support.processes import sfcd

HOSTILE = "<img src=x onerror=alert(1)>&\"'/.."


def test_the_page_follows_the_network_and_explains_a_chain(serve, listen, page):
    daemon = serve(None, "--policy", "hca")
    listener = listen(daemon.port)
    page.goto(daemon.http)
    expect(page.locator("#chain-count")).to_have_text("No chains yet.")
    expect(page.locator(".tile")).to_have_count(5)  # Nothing of what is not in use.
    expect(page.locator(".node.idle")).to_have_count(10)

    listener.ask(voip())
    listener.ask(arrival("tight", "SEAT", "SALT", 1, ["FW"], bound=20))
    expect(page.locator("#chain-rows button")).to_have_text(["tight", "c1"])
    page.get_by_role("button", name="c1").click()
    expect(page.locator("#detail li")).to_have_text(
        ["links 30.6 ms", "context switching 6.0 ms", "upscaling 8.8 ms"]
    )
    expect(page.locator(".route")).to_have_count(5)
    page.get_by_label("Search chains").fill("CUSTOM seat")
    expect(page.locator("#chain-rows button")).to_have_text(["tight"])

    for event in (
        node_event("down", "HOUS"),
        node_event("drain", "WASH"),
        link_event("down", "CHIC", "ATLA"),
    ):
        listener.ask(event)
    for selector, count in (
        (".node.active", 1),
        (".node.down", 1),
        (".node.drained", 1),
        (".link.cut", 4),
    ):
        expect(page.locator(selector)).to_have_count(count)
    listener.ask(departure("c1"))
    expect(page.locator("#detail")).to_contain_text("no longer live")
    expect(page.locator("#decisions li").first).to_contain_text("#6")
    expect(page.locator("#decisions li time")).to_have_count(6)
    expect(page.locator("#past .state").first).to_have_text("departed")
    expect(page.locator("#history .series")).to_have_count(2)


def test_the_page_says_when_it_loses_the_daemon_and_finds_it_again(serve, page):
    daemon = serve()
    page.goto(daemon.http)
    expect(page.get_by_role("status")).to_have_text("Live")
    daemon.stop()
    expect(page.get_by_role("status")).to_contain_text("Lost the daemon")
    serve(None, "--http", daemon.http)
    expect(page.get_by_role("status")).to_have_text("Live")


def test_ids_that_look_like_html_stay_text_and_a_narrow_page_fits(serve, listen, page, tmp_path):
    topology = tmp_path / "network.json"
    network = layout({HOSTILE: 4, "__proto__": 0, "alone": 0}, [(HOSTILE, "__proto__", 1)])
    topology.write_text(json.dumps(network | {"name": HOSTILE}))
    daemon = serve(topology=topology)
    listener = listen(daemon.port)
    listener.ask(arrival(HOSTILE * 7, HOSTILE, "__proto__", 1, ["FW"]))
    listener.ask({"type": HOSTILE})
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(daemon.http)
    page.locator("#chain-rows tr").click()
    expect(page.locator("#detail strong").first).to_have_text(HOSTILE * 7)
    expect(page.locator("#decisions")).to_contain_text("unknown type")
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


LEFT_EDGES = """element => {
    const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), edges = [];
    while (walker.nextNode()) {
        for (const { index } of walker.currentNode.data.matchAll(/[!-~→]|[אב]/g)) {
            const range = new Range();
            range.setStart(walker.currentNode, index);
            range.setEnd(walker.currentNode, index + 1);
            const { top, left } = range.getBoundingClientRect();
            edges.push([Math.round(top / 10), left]);
        }
    }
    return edges;
}"""


def test_ids_do_not_reorder_the_text_around_them(serve, listen, page, tmp_path):
    topology, turning = tmp_path / "network.json", "a\u2069\u202eb"
    topology.write_text(json.dumps(layout({"א": 4, "ב": 0}, [("א", "ב", 1)]) | {"name": turning}))
    daemon = serve(topology=topology)
    listen(daemon.port).ask(arrival(turning, "א", "ב", 1, ["FW"]))
    page.goto(daemon.http)
    page.locator("#chain-rows tr").click()
    expect(page.locator("#detail")).to_contain_text("placed")
    for part in "#subtitle", "#chain-rows td.wide", "#detail p", "#decisions li > :last-child":
        for element in page.locator(part).all():
            edges = element.evaluate(LEFT_EDGES)
            assert edges
            assert edges == sorted(edges), part
    expect(page.locator("#detail strong").first).to_have_text(r"a\u2069\u202eb")


def fill(state, events):
    with open_journal(str(state), "sfc") as journal:
        start = journal.recover(Configuration(load_topology(LARGE_NETWORK), PAPER_CATALOGUE))
        engine = Engine(start, EngineSettings().setup())
        journal.append([Entry(event, engine.handle(event)) for event in events], engine.seq)


def test_a_large_network_without_coordinates_is_laid_out_and_searchable(serve, page, tmp_path):
    ends = cycle(pairwise(load_topology(LARGE_NETWORK).nodes))
    events = [arrival(f"c{n}", *next(ends), 50, ["FW"], bound=500) for n in range(10_000)]
    fill(tmp_path / "state", list(map(encode, events)))
    page.goto(serve(topology=LARGE_NETWORK).http)
    expect(page.locator("#chain-count")).to_contain_text("100 of 10,000 shown")
    expect(page.locator(".node")).to_have_count(500)
    links = page.locator(".link").evaluate_all(
        "links => links.map(l => ['x1', 'y1', 'x2', 'y2'].map(k => +l.getAttribute(k)))"
    )
    lengths = [math.dist(each[:2], each[2:]) for each in links]
    assert 10 < sum(lengths) / len(lengths) < 40  # At random they would be some 300 pixels.
    first = page.locator("#chain-rows button").first
    on_top = first.inner_text()
    page.locator("#pages").get_by_text("Next").click()
    expect(page.locator("#pages")).to_contain_text("page 2 of 100")
    expect(first).not_to_have_text(on_top)
    expect(page.locator("#decisions li").first).to_contain_text("#10000")  # from the journal
    page.locator("#latest").get_by_text("Older").click()
    expect(page.locator("#decisions li").first).to_contain_text("#9970")

    page.get_by_label("Search chains").fill("c432")
    expect(page.locator("#chain-count")).to_contain_text("11 of 11 shown")
    expect(first).to_have_text("c432")
    first.click()
    expect(page.locator("#detail")).to_contain_text("placed")
    expect(page.locator("#map")).to_have_class("zoomed")
    assert page.locator(".node").count() < 500
    page.locator("#map").press("0")
    expect(page.locator(".node")).to_have_count(500)


def test_it_answers_by_mouse_by_keyboard_and_by_address(serve, listen, page, tmp_path):
    a, b, c = (f"frankfurt-{name}-0001.backbone.example.net" for name in ("in", "host", "out"))
    chain, topology = "tenant-logistics-production/voice & video #000123", tmp_path / "network.json"
    nodes = {a: 0, b: {"cores": 4, "labels": {"site": "east"}, "idle_watts": 90}, c: 0}
    topology.write_text(json.dumps(layout(nodes, [(a, b, 3), (b, c, 4)])))
    daemon = serve(topology=topology)
    listener, detail = listen(daemon.port, "sfc/decisions"), page.locator("#detail")
    listener.ask(arrival(chain, a, c, 1, ["FW"], require={"site": "east"}))
    listener.ask(arrival("tight", a, c, 1, ["FW"], bound=2))
    page.goto(daemon.http)
    expect(page.locator("#tiles")).to_contain_text("90 W")
    expect(page.locator("#tiles")).not_to_contain_text("Installed")
    cells = page.locator("#chain-rows td")
    assert cells.evaluate_all("all => all.map(c => c.scrollWidth - c.clientWidth)") == [0] * 6

    def middle(selector):
        box = page.locator(selector).first.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    page.mouse.click(*middle(".node.active circle"))
    expect(page.locator("#panel-chains a")).to_have_text([chain])
    page.get_by_text("What would break if this node failed?").click()
    expect(page.locator("#failure")).to_contain_text("1 stranded")
    page.mouse.click(*middle(".link"))
    expect(detail).to_contain_text("Chains that cross it 1")
    page.locator("#panel-chains a").click()
    expect(detail).to_contain_text("site=east")

    report = {"chain": chain, "seq": 1, "state": "installed"}
    listener.publish(report, "sfc/reports")
    expect(page.locator(".tile", has_text="Installed")).to_contain_text("1 of 1")
    expect(detail.locator("dd .installed")).to_be_visible()

    page.reload()
    expect(detail.locator("h2")).to_have_text(chain)
    assert listener.ask(node_event("down", b))["seq"] == 3
    cause = json.loads(daemon.get(f"/api/chain?{urlencode({'id': chain})}")[1])["held_by"]
    expect(page.locator("#cause")).to_contain_text(cause["message"])
    expect(page.locator("#past .state")).to_have_text(["stranded", "admitted"])
    expect(page.locator(".node.down .cross")).to_have_count(1)
    listener.ask(node_event("up", b))

    page.keyboard.press("Escape")
    expect(detail).to_be_hidden()
    page.keyboard.press("/")
    page.keyboard.type("tight\n")
    expect(page.locator("#remedies b")).to_have_text("a bound of 7 ms")
    expect(detail).to_be_focused()

    page.goto(f"{daemon.http}/#list=nodes&q=site%3Deast")
    expect(page.locator("#chain-rows button")).to_have_text([b])
    page.locator("#chain-rows button").press("Enter")
    expect(page.locator("#past .entry")).to_have_count(2)
    page.keyboard.press("Escape")
    expect(page.locator("#chain-rows button")).to_be_focused()
    page.goto(f"{daemon.http}/#source=x&target=y&list=__proto__&page=99")
    expect(detail).to_contain_text("no link")
    expect(page.locator("#chain-rows button")).to_have_text([chain])


def test_the_page_shows_a_node_fall_asleep_without_a_decision(serve, listen, page):
    daemon = serve(None, "--linger", 3)
    listener = listen(daemon.port)
    listener.ask(arrival("c", "KANS", "KANS", 10, ["FW"]))
    page.goto(daemon.http)
    tile = page.locator(".tile", has_text="Awake nodes")
    expect(tile).to_contain_text("1 wake since start")
    listener.ask(departure("c"))
    expect(page.locator(".node .awake")).to_have_count(1)
    expect(page.locator(".node .awake")).to_have_count(0)
    expect(tile.locator("strong")).to_have_text("0")


def test_the_page_shows_tenants_clashes_drains_and_harm(serve, listen, page):
    daemon = serve(None, "--policy", "hca")
    listener = listen(daemon.port)
    for event in (
        voip("web", tenant="acme", match={"protocol": "tcp", "dst_port": 80}),
        voip("x" * 250, tenant=HOSTILE, match={"dst_ip": "10.0.0.0/8"}),
        voip("lost", source="HOUS", target="HOUS"),
        {"type": "node_update", "node": "SEAT", "labels": {"site": "a"}},
        {"type": "update", "chain": "web", "require": {"site": "a"}},
        {"type": "node_update", "node": "SEAT", "labels": {"site": "b"}},
        {
            "type": "node_update",
            "node": "WASH",
            "transit": False,
            "functions": {"FW": {"max_visits": 2}},
        },
        link_event("drain", "CHIC", "ATLA"),
        node_event("down", "HOUS"),
    ):
        assert listener.ask(event)["status"] == "accepted"
    drops = {"dropping": True, "dropped_packets": 7, "reason": HOSTILE}
    listener.publish({"chain": "lost", "seq": 9, "state": "pending", **drops}, "sfc/reports")
    page.goto(f"{daemon.http}/#chain=lost")
    dropped = f"Its packets are being dropped at its source, 7 packets so far: {HOSTILE}"
    expect(page.locator("#detail dl")).to_contain_text(dropped)
    page.goto(f"{daemon.http}/#node=WASH")
    expect(page.locator("#detail dl")).to_contain_text("FW (up to 2 visits)Transit")
    expect(page.locator("#decisions .state").first).to_have_text("1 stranded")
    expect(page.locator("#decisions .state").first).to_have_class("state stranded")
    expect(page.locator(".link.drained")).to_have_count(1)
    heights = [box.bounding_box()["height"] for box in page.locator("#chain-rows .end").all()]
    assert max(heights) < 25  # The long id has broken no node's name in two.

    page.get_by_role("link", name="1 against their rules").click()
    expect(page.locator("#chain-rows button")).to_have_text(["web"])
    page.get_by_label("Search chains").fill("10.1.2.3")
    page.get_by_role("button", name="xxx…xxx").click()
    expect(page.locator("#clashes")).to_contain_text("Hidden in part by web")
    expect(page.locator("#detail dl")).to_contain_text("dst_ip=10.0.0.0/8")

    page.get_by_label("Search chains").fill("")
    page.get_by_role("button", name="Tenants 2").click()
    page.get_by_role("button", name="acme").click()
    expect(page.locator("#chain-rows button")).to_have_text(["web"])
    page.get_by_role("button", name="Show all").click()
    expect(page.locator("#chain-rows button")).to_have_count(3)


def start_on_a_line(serve, listen, page, tmp_path):
    """One host with no way round it, so no drain can finish. The tenant has a quota of 2 cores."""
    network = layout({"s": 0, "host": {"cores": 4, "idle_watts": 100}}, [("s", "host", 1)])
    catalogue = {"functions": {"F": {"cores_per_user": 0.01}}, "tenants": {"t": {"max_cores": 2}}}
    for name, content in ("network", network), ("catalogue", catalogue):
        (tmp_path / name).write_text(json.dumps(content))
    daemon = serve(None, "--catalogue", tmp_path / "catalogue", topology=tmp_path / "network")
    page.goto(daemon.http)
    return daemon, listen(daemon.port).ask


def test_drains_watts_quotas_and_dry_runs_read_as_they_are(serve, listen, page, tmp_path):
    daemon, ask = start_on_a_line(serve, listen, page, tmp_path)
    page.get_by_role("button", name="Tenants").click()
    ask(arrival("c", "s", "host", 199, ["F"], tenant="t"))
    expect(page.locator("#chain-rows")).to_contain_text("1.99 of 2")
    ask(arrival("big", "s", "host", 999, ["F"], dry_run=True))
    expect(page.locator("#decisions .state").first).to_have_text("would be rejected")
    expect(page.locator("#tiles")).to_contain_text("none refused")

    ask(node_event("drain", "host"))
    ask(link_event("drain", "s", "host"))
    expect(page.locator("#tiles")).to_contain_text("1 still draining · 1 link still draining")
    expect(page.locator("#map .draining")).to_have_count(2)
    assert "drained" not in sfcd("status", "--http", daemon.http).stdout
    assert "drained" not in sfcd("explain", "--node", "s", "--http", daemon.http).stdout
    ask(departure("c") | {"dry_run": True})
    expect(page.locator("#decisions li").first).to_contain_text("c would be removed")
    ask(departure("c"))
    expect(page.locator("#tiles")).to_contain_text("1 drained · 1 link drained")

    ask(node_event("up", "host"))
    page.get_by_role("button", name="Nodes").click()
    expect(page.locator("#chain-rows")).to_contain_text("100 W")


def test_a_search_and_an_open_panel_follow_what_is_meant(serve, listen, page, tmp_path):
    daemon, ask = start_on_a_line(serve, listen, page, tmp_path)
    for name, address in ("c57", "10.0.0.10"), ("c5", "10.0.0.1"), ("a-c67", "110.0.0.1"):
        ask(arrival(name, "s", "host", 100, ["F"], match={"dst_ip": address}))
    ask(arrival("b-c6", "s", "host", 1, ["F"]))
    for words in "10.0.0.1", "dst_ip=10.0.0.1":
        found = json.loads(daemon.get(f"/api/chains?q={words}")[1])["chains"]
        assert [each["chain"] for each in found] == ["c5"]
    ask(departure("c5"))
    for typed, opened in ("c5", "c5"), ("c6", "b-c6"), ("-c", "a-c67"), ("c57", "c57"):
        page.get_by_label("Search chains").fill(typed)
        page.get_by_label("Search chains").press("Enter")
        expect(page.locator("#detail h2")).to_have_text(opened)

    ask({"type": "node_update", "node": "host", "cores": 0.5})
    expect(page.locator("#cause")).to_contain_text("0.49 cores free")
    ask(departure("b-c6"))
    expect(page.locator("#cause")).to_contain_text("0.5 cores free")
    ask({"type": "resize", "chain": "c57", "users": 10_000})  # It is refused, and changes nothing.
    expect(page.locator("#past .state").first).to_have_text("rejected")


def test_a_frozen_daemon_is_noticed_and_errors_leave_on_its_return(serve, listen, page, tmp_path):
    daemon, _ = start_on_a_line(serve, listen, page, tmp_path)
    status = page.get_by_role("status")
    expect(status).to_have_text("Live")
    daemon.child.send_signal(signal.SIGSTOP)
    page.evaluate("window.clicks = setInterval(() => document.querySelector('.tab').click(), 300)")
    try:
        expect(status).to_contain_text("This data is old")
    finally:
        daemon.child.send_signal(signal.SIGCONT)
    page.evaluate("clearInterval(window.clicks)")
    expect(status).to_have_text("Live")

    page.goto(f"{daemon.http}#node=host")
    expect(page.locator("#failure")).to_be_visible()
    page.route("**/api/**", lambda route: route.abort())
    page.locator("#failure button").click()
    expect(page.locator("#failure")).to_contain_text("no answer")
    page.unroute("**/api/**")
    expect(page.locator("#failure")).not_to_contain_text("no answer")
