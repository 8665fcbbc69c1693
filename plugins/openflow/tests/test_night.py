"""A server is killed at night, and its chains go to the spare."""

import re

from sfcd_openflow.lab.night import NightLab

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB
from tests.support.processes import wait_for

pytestmark = NEEDS_A_LAB


def test_the_spare_takes_over_and_a_new_controller_leaves_the_failure_alone():
    with NightLab() as lab:
        steps = lab.scene()
        assert next(steps)[1] == "B is active, C is the spare; the server saw 192.0.2.11"
        next(steps)
        assert re.fullmatch(r"[\d.]+ s later; the server saw 192.0.2.12", next(steps)[1])
        assert next(steps)[1] == "B has a failed server, C is active"
        assert lab.log("agent-C").count("server powered on") == 1

        lab.controller.terminate()
        lab.controller.wait()
        links = lab.log("controller").count("link_up")
        lab.start_controller()
        wait_for(lambda: lab.log("controller").count("link_up") > links)  # Nodes are told first.
        assert "node_up" not in lab.log("controller")
        assert next(steps)[1] == "B is the spare, C is active"
