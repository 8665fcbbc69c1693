# Each flag of `sfcd serve --help` can be a key here. Paths are relative to this file.
topology: network.yaml
state: state

# Refuse an edited topology that would degrade or strand any chain.
reload_guard: 0

# Move placed chains, within their bounds and rules, if another would not fit otherwise.
make_room: true

# Without a broker, one is embedded on 127.0.0.1:1883.
# broker: mqtt://127.0.0.1:1883

# The live page, and the metrics.
# http: 127.0.0.1:9732

# Every five minutes, move chains off lightly used nodes, so that those can sleep. A move disturbs
# traffic, so a node is emptied only if that is worth more than the cost of a wake, here an hour.
consolidate_every: 300
wake_cost: 3600
