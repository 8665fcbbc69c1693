"""`sfcd capacity`. Each answer is checked by sending the very events that it speaks of."""

import json

import pytest

from tests.support.networks import arrival, layout, node_event, resize
from tests.support.processes import json_lines, sfcd

NODES = {"S": 0, "A": {"cores": 8, "labels": {"dpi": "yes"}}, "B": 8, "C": 8}
LINKS = [("S", host, 1, {"bandwidth_mbps": 1000}) for host in "ABC"]
NETWORK = layout(NODES, LINKS, max_utilisation=0.9, upscaling_cores=0.02)
CATALOGUE = {
    "functions": {
        "F": {"cores_per_user": 0.01},
        "DPI": {"cores_per_user": 0.01, "require": {"dpi": "yes"}},
    },
    "tenants": {"shop": {"max_chains": 3, "max_cores": 3}},
}
CHAINS = [
    arrival("bank", "S", "S", 200, ["DPI"], tenant="bank"),
    arrival("home", "S", "S", 300, "F", bandwidth_kbps=100),
    arrival("shop", "S", "S", 100, "F", tenant="shop"),
]
NEW = "--vnfs", "F", "--source", "S", "--target", "S", "--users"


@pytest.fixture
def run(tmp_path):
    for name, content in {"net": NETWORK, "catalogue": CATALOGUE}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    files = "--topology", tmp_path / "net.json", "--catalogue", tmp_path / "catalogue.json"

    def run(command, events, *flags, **options):
        trace = "".join(json.dumps(event) + "\n" for event in events)
        return sfcd(command, "-", *files, *flags, stdin=trace, **options)

    run.files = files
    run.answer = lambda events, *flags: json.loads(run("capacity", events, "--json", *flags).stdout)
    run.decide = lambda events, *flags: json_lines(
        run("replay", events, "--decisions", "-", *flags).stdout
    )
    return run


def grown(factor):
    return [resize(chain["chain"], int(chain["users"] * factor)) for chain in CHAINS]


def test_the_count_is_what_a_daemon_then_accepts(run, serve, listen):
    daemon = serve(None, "--make-room", *run.files[2:], topology=run.files[1])
    heard = listen(daemon.port)
    for chain in CHAINS:
        heard.ask(chain)
    http = daemon.http.removeprefix("http://")
    answer = json.loads(sfcd("capacity", "--http", http, *NEW, 310, "--json").stdout)
    decisions = [heard.ask(arrival(f"n{n}", "S", "S", 310)) for n in range(answer["fits"] + 1)]
    assert [each["status"] for each in decisions] == ["accepted"] * answer["fits"] + ["rejected"]
    assert (answer["fits"], decisions[0]["seq"], decisions[-1]["reason"]) == (4, 4, answer["limit"])


@pytest.mark.parametrize(
    ("flags", "fits", "code"),
    [
        ((10, "--tenant", "shop"), 2, "over_quota"),
        ((1, "--limit", 20), 20, "search_limit"),
        ((700, "--preemption", "--priority", 9), 2, "no_capacity"),
    ],
)
def test_the_count_says_what_stops_it(run, flags, fits, code):
    answer = run.answer(CHAINS, *NEW, *flags)
    assert (answer["fits"], answer["limit"]["code"]) == (fits, code)


def test_the_factor_fits_five_percent_more_does_not_and_each_remedy_gives_its_own(run):
    def refused_at(factor, *changes):
        decisions = run.decide([*CHAINS, *changes, *grown(factor)], "--make-room")
        return [each["reason"] for each in decisions if each["reason"]]

    answer = run.answer(CHAINS, "--growth", "--make-room")
    assert answer["remedies"]
    assert not refused_at(answer["growth"])
    assert refused_at(answer["growth"] * 1.05)[0]["message"] in answer["limit"]["message"]
    for remedy in answer["remedies"]:
        assert remedy["growth"] > answer["growth"]
        assert not refused_at(remedy["growth"], remedy["event"])
        assert refused_at(remedy["growth"] * 1.05, remedy["event"])


def test_a_licence_is_a_remedy_and_a_quota_has_none(run):
    twins = [arrival(name, "S", "S", 200, ["DPI"]) for name in "ab"]
    first = run.answer(twins, "--growth")["remedies"][0]
    assert (first["event"]["labels"], first["growth"] > 3) == ({"dpi": "yes"}, True)
    answer = run.answer(CHAINS, "--growth", "--tenant", "shop")
    assert (answer["limit"]["code"], answer["remedies"]) == ("over_quota", [])
    assert 3 / 1.05 < answer["growth"] < 3.01


def test_a_narrow_link_is_a_remedy(run):
    narrow = [arrival("c", "S", "A", 10, bandwidth_kbps=50_000)]
    (remedy,) = run.answer(narrow, "--growth")["remedies"]
    assert (remedy["event"]["target"], remedy["event"]["bandwidth_mbps"]) == ("A", 1500)


def test_with_survive_no_failure_harms_a_chain_that_survives_it_today(run):
    chains = [arrival(f"c{n}", "S", "S", 100) for n in range(6)]

    def harmed(factor):
        events = chains + [resize(chain["chain"], int(100 * factor)) for chain in chains]
        faults = json.loads(run("survive", events, "--json").stdout)["faults"]
        return sum(len(each["stranded"]) for each in faults if each["event"].get("node") != "S")

    plain, safe = (run.answer(chains, "--growth", "--no-remedies", *x) for x in ([], ["--survive"]))
    assert (safe["limit"]["code"], safe["growth"] < plain["growth"]) == ("not_survived", True)
    assert (harmed(safe["growth"]), harmed(safe["growth"] * 1.05) > 0) == (0, True)


def test_an_empty_a_full_and_a_broken_network_get_sensible_answers(run):
    assert "6 more would be accepted" in sfcd("capacity", *run.files, *NEW, 350).stdout
    assert run.answer([], "--growth")["growth"] is None
    full = [arrival(name, "S", "S", 700) for name in "abc"]
    assert (run.answer(full, *NEW, 10)["fits"], run.answer(full, "--growth")["growth"]) == (0, 1)
    done = run("capacity", [*CHAINS, node_event("down", "A")], "--growth", "--no-remedies")
    assert "degraded or stranded chains: 1" in done.stderr
    assert "can grow by a factor of 2." in done.stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--service", "voip"), "it lacks --source, --target, --users"),
        (("--growth", "--users", 5), "--users describes a new chain"),
        (("--growth", "--tenant", "Bank"), "'bank'"),
        (("--service", "viop", *NEW[2:], 1), "'voip'"),
    ],
)
def test_a_wrong_question_is_named(run, flags, words):
    done = run("capacity", CHAINS, *flags, check=False)
    assert (done.returncode, words in done.stderr) == (1, True), done.stderr


def test_growth_ends_at_the_most_users_that_a_chain_may_have(run, tmp_path):
    (tmp_path / "catalogue.json").write_text('{"functions": {"F": {"cores_per_user": 1e-9}}}')
    answer = run.answer([arrival("vast", "S", "S", 10**8, "F", bandwidth_kbps=0)], "--growth")
    assert 10 / 1.05 < answer["growth"] <= 10
    assert answer["limit"]["code"] == "search_limit"
