# /etc/sfcd/sfcd.yaml; docs/settings.md lists every key.
topology: internet2
state: /var/lib/sfcd
broker: mqtt://127.0.0.1:1883
reload_guard: 0    # Files that would degrade or strand any chain need `sfcd apply --force`.
consolidate_every: 300    # Every five minutes, move chains off lightly used nodes.
wake_cost: 3600    # Waking a node costs as much as an hour of running it; see docs/energy.md.
make_room: true    # Placed chains may be moved, within their bounds, to let another in.
metrics_detail: summary    # `full` has series for every node and link.
