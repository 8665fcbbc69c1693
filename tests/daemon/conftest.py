import pytest

from tests.support.processes import json_lines, sfcd


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    """Mosquitto, or None for the daemon's own."""
    return request.getfixturevalue("mosquitto") if request.param == "mosquitto" else None


@pytest.fixture(scope="session")
def trace():
    """Lines that overload Internet2, so that there are rejections too."""
    flags = ["--topology", "internet2", "--arrivals", 300, "--lifetime", 200, "--users", "5-80"]
    return sfcd("trace", *flags).stdout.splitlines(keepends=True)


@pytest.fixture(scope="session")
def offline_decisions(trace):
    flags = ["--topology", "internet2", "--decisions", "-"]
    decisions = json_lines(sfcd("replay", "-", *flags, stdin="".join(trace)).stdout)
    assert {decision["status"] for decision in decisions} == {"accepted", "rejected"}
    return decisions
