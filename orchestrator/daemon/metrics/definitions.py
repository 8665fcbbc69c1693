"""The name, meaning and labels of every metric, as a scrape and the manual give them."""

from typing import NamedTuple


class Definition(NamedTuple):
    meaning: str
    labels: str = ""  # separated by spaces


METRICS = {
    "sfc_active_nodes": Definition("The nodes that run at least one instance."),
    "sfc_awake_nodes": Definition(
        "The nodes that must be powered on: the active ones, those that were active a short while"
        " ago, and the spares."
    ),
    "sfc_wakes_total": Definition(
        "The times that a node has become awake. Nodes that were awake when the daemon took the "
        "lead do not count."
    ),
    "sfc_floor_nodes": Definition(
        "The capacity floor: the fewest nodes whose cores add up to those of all instances."
    ),
    "sfc_power_watts": Definition(
        "The power that the active nodes draw. It is absent unless the topology gives watts."
    ),
    "sfc_awake_power_watts": Definition(
        "The power of the active nodes, plus the `idle_watts` of each node that is awake but runs"
        " nothing."
    ),
    "sfc_hca_power_watts": Definition(
        "The power that the active nodes would draw if `hca` had placed the live chains. It errs "
        "low, since chains that `hca` refuses draw nothing, and a changed network starts it "
        "afresh. It is absent until it has been worked out."
    ),
    "sfc_nodes": Definition("The nodes that are `up`, `draining`, `drained` or `down`.", "state"),
    "sfc_failed_servers": Definition("The `down` nodes whose switch still forwards."),
    "sfc_in_headroom": Definition(
        "The `nodes` and `links` that use some of the headroom that is kept for repairs.", "kind"
    ),
    "sfc_chains": Definition(
        "The live chains that are `placed`, `degraded` or `stranded`.", "state service"
    ),
    "sfc_chain_installations": Definition(
        "The carried chains that are `pending`, `installed` or `failed`. It is absent until a "
        "controller or an agent has sent a report.",
        "state",
    ),
    "sfc_installation_seconds": Definition(
        "The time from a decision to the report that its chain is installed."
    ),
    "sfc_installation_wait_max_seconds": Definition(
        "The longest that a pending or failed chain has waited to be installed."
    ),
    "sfc_chain_latency_max_seconds": Definition(
        "The highest latency that a chain has now. It is absent without chains.", "service"
    ),
    "sfc_chain_latency_slack_min_seconds": Definition(
        "The least slack that a chain has now. It is absent if no chain has a bound.", "service"
    ),
    "sfc_chain_latency_mean_seconds": Definition(
        "The chains' mean latency now, split into `links`, `context_switching`, `upscaling`, "
        "`fixed` delays and `other`, which is the latency of other node models.",
        "service cause",
    ),
    "sfc_chain_latency_seconds": Definition(
        "The latency that chains had when they were admitted.", "service"
    ),
    "sfc_chains_measured": Definition(
        "The carried chains that readings show to be `fine`, `late` or `lossy`, and those that are"
        " `unmeasured`. It is absent until the first reading.",
        "verdict service",
    ),
    "sfc_measured_latency_mean_seconds": Definition(
        "The mean latency of the measured chains, by their `readings` and by the `model`.",
        "service by",
    ),
    "sfc_measured_latency_max_seconds": Definition(
        "The highest latency that is measured of a chain.", "service"
    ),
    "sfc_measured_loss_max_ratio": Definition(
        "The highest share of its probes that a chain has lost lately.", "service"
    ),
    "sfc_off_the_model": Definition(
        "The `nodes` and `links` that readings show to be slower or quicker than their model.",
        "kind",
    ),
    "sfc_readings_total": Definition(
        "The readings that were `taken`, or dropped as `invalid`, `unknown_chain`,"
        " `other_placement` or `flood`.",
        "result",
    ),
    "sfc_cores": Definition(
        "The cores of the nodes that may be given functions, which are those that are neither "
        "down nor drained."
    ),
    "sfc_free_cores": Definition(
        "The part of `sfc_cores` that is left after instances and overheads."
    ),
    "sfc_nodes_by_utilization": Definition(
        "The nodes that may be given functions, by the percentage of their cores in use: `0`, "
        "`0-50`, `50-80`, `80-95` or `95-100`.",
        "percent",
    ),
    "sfc_function_cores": Definition("The cores of all instances of a function.", "vnf"),
    "sfc_function_processes": Definition("The processes of all instances of a function.", "vnf"),
    "sfc_links": Definition(
        "The links that are `up` or `down`. A link is down if either of its nodes is.", "state"
    ),
    "sfc_links_by_utilization": Definition(
        "The working links that have a limit, by the percentage that is reserved, in the same "
        "bands as the nodes. Each direction counts by itself.",
        "percent",
    ),
    "sfc_vnf_cores": Definition("The size of each instance, in cores.", "node vnf"),
    "sfc_node_cores": Definition("The cores that each node has.", "node"),
    "sfc_node_free_cores": Definition(
        "The cores that each node has left after instances and overheads.", "node"
    ),
    "sfc_node_processes": Definition(
        "The processes that each node runs for its instances.", "node"
    ),
    "sfc_link_up": Definition(
        "1 if the link and both its nodes work, and else 0.", "source target"
    ),
    "sfc_link_reserved_bytes_per_second": Definition(
        "The bandwidth that chains reserve on a link, in each direction.", "source target"
    ),
    "sfc_link_utilization_ratio": Definition(
        "The reserved share of a link's bandwidth, for links that have a limit.", "source target"
    ),
    "sfc_repairs_total": Definition(
        "The chains that a fault left `rerouted`, `moved`, `degraded` or `stranded`, and those "
        "that were later `restored`.",
        "result",
    ),
    "sfc_moves_total": Definition(
        "The times that a carried chain's functions changed nodes, by the type of event that "
        "caused it.",
        "type",
    ),
    "sfc_reloads_total": Definition(
        "The times that SIGHUP made the daemon read its files, as `ok` or `failed`.", "result"
    ),
    "sfc_last_reload_successful": Definition(
        "0 while the daemon ignores files that are broken or were refused, and else 1."
    ),
    "sfc_configuration_version": Definition(
        "The version of the topology and catalogue that is in force."
    ),
    "sfc_outdated_chains": Definition(
        "The chains that the present catalogue would treat differently, until they are renewed."
    ),
    "sfc_chains_breaking_rules": Definition(
        "The carried chains that new labels or `transit: false` have left against their rules, "
        "and that cannot move yet."
    ),
    "sfc_tenant_cores": Definition(
        "The cores that a tenant's live chains ask for. The 100 largest tenants have a series "
        "each, and the rest are added up as `(others)`.",
        "tenant",
    ),
    "sfc_tenant_chains": Definition(
        "The live chains of each tenant, with the same series as `sfc_tenant_cores`.", "tenant"
    ),
    "sfc_events_total": Definition(
        "The events that were decided. `type` is `unknown` if the event gave no valid one, and "
        "`dry_run` for any dry run except that of `consolidate`.",
        "type status",
    ),
    "sfc_refusals_total": Definition(
        "The rejected and invalid events, by the code of their reason.", "type code"
    ),
    "sfc_repeated_events_total": Definition(
        "The events that came again under the same id, and were not run again."
    ),
    "sfc_decision_duration_seconds": Definition(
        "The time to parse and decide an event, without storing and publishing it."
    ),
    "sfc_sink_lag_decisions": Definition(
        "The stored decisions that a sink has not taken yet.", "sink"
    ),
    "sfc_sink_errors_total": Definition("The calls to a sink that failed.", "sink"),
    "sfc_waiting_events": Definition(
        "The events that were received and are not decided yet. More may wait at the broker."
    ),
    "sfc_internal_errors_total": Definition(
        "The bugs that the daemon has contained, by the part that failed.", "part"
    ),
    "sfc_ready": Definition(
        "1 while the daemon answers events and `/readyz` gives 200, and else 0."
    ),
    "sfc_not_ready": Definition(
        "1 for the reason why the daemon is not ready: `starting`, `standby`, `recovering`, "
        "`store`, `broker` or `engine`.",
        "cause",
    ),
    "sfc_domain_info": Definition(
        "Always 1. Its label is the prefix of the daemon's topics, which a leader and its "
        "standbys share.",
        "prefix",
    ),
    "sfc_broker_refusals_total": Definition(
        "The messages that the broker refused, so that they were cut short or left out."
    ),
    "sfc_broker_connected": Definition(
        "1 while the daemon is connected to the broker. It is always 0 on a standby."
    ),
    "sfc_leader": Definition(
        "1 on the daemon that decides. A standby has no gauges of the network."
    ),
    "sfc_store_ok": Definition("0 while the store fails or hangs, and else 1."),
    "sfc_store_errors_total": Definition("The attempts to use the store that failed."),
}
