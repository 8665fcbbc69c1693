# /etc/sfcd/sfcd.yaml; docs/settings.md lists every key.
topology: internet2
state: /var/lib/sfcd
broker: mqtt://127.0.0.1:1883
reload_guard: 0    # Files that would degrade or strand any chain need `sfcd apply --force`.
metrics_detail: summary    # `full` has series for every node and link.
