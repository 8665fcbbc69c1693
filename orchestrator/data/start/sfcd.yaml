# Each flag of `sfcd serve --help` can be a key here. Paths are relative to this file.
topology: network.yaml
state: state

# Refuse an edited topology that would degrade or strand any chain.
reload_guard: 0

# Without a broker, one is embedded on 127.0.0.1:1883.
# broker: mqtt://127.0.0.1:1883

# The live page, and the metrics.
# http: 127.0.0.1:9732

# Move chains now and then, to empty nodes. A move disturbs traffic.
# consolidate_every: 60
