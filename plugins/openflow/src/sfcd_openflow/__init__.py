"""An OpenFlow 1.3 controller for sfcd. It knows the daemon only by its public MQTT topics.

The controller does not carry out decisions one by one. It keeps a plan of the flows that the
switches should have, and a record of those that they do have, and corrects the difference. So a
missed message, its own restart and a switch that reconnects are all one case. Each pass looks only
at the chains that have changed, so its cost does not grow with their number.

One thread does the work, in this order:

1. `controller.py` waits for news of sfcd (through the client library) and of the switches
   (`switches.py`). It acts only while `roles.py` says that no other controller does.
2. `leadership.py` hands the news to the parts below.
3. `plan.py` turns each chain into flows, with `paths.py`, `delivery.py` and `fragments.py`.
   `intakes.py` says which packets must be dropped while their chain is not carried.
4. `steering.py` brings the switches to the plan, in an order that loses no packet. `tables.py`
   records what they have confirmed, and `classifiers.py` keeps overlapping matches in order.
5. `installation.py` reports each chain to sfcd, with the count from `drop_counts.py`.
6. `health.py`, `probes.py` and `scaling.py` find faults, links and loads, which `events.py` sends
   to sfcd. `chain_probes.py` measures each chain's latency and loss.

`neighbours.py`, `failover.py` and `keepalives.py` add the flows that belong to no chain.

Read `flows.py` next, for the words that all of these use, and then `paths.py`.

The command and its configuration file are the public interface; the modules are not.
"""
