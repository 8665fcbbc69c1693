name: my network

# These costs are the paper's. `sfcd calibrate` finds those of your own nodes.
defaults:
  cores: 16
  context_switch_ms: 0.4
  context_switch_cores: 0.004
  upscaling_ms: 1.75
  upscaling_cores: 0.0175

nodes:
  - {id: office, cores: 0}  # It only forwards.
  - {id: east}
  - {id: west}
  - {id: cloud, cores: 0}

# Each carries both ways.
links:
  - {source: office, target: east, latency_ms: 2, bandwidth_mbps: 1000}
  - {source: east, target: cloud, latency_ms: 3, bandwidth_mbps: 1000}
  - {source: office, target: west, latency_ms: 4, bandwidth_mbps: 1000}
  - {source: west, target: cloud, latency_ms: 4, bandwidth_mbps: 1000}
