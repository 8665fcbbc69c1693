# A reconstruction of the network in Figure 1 of Savi, Tornatore and Verticale: ten Internet2
# cities and 15 links, with great-circle lengths scaled to the paper's 3 to 13.5 ms.
name: internet2
defaults:
  cores: 16
  context_switch_ms: 0.4
  context_switch_cores: 0.004
  upscaling_ms: 1.75
  upscaling_cores: 0.0175
nodes:
  - {id: SEAT, lat: 47.61, lon: -122.33}
  - {id: LOSA, lat: 34.05, lon: -118.24}
  - {id: SALT, lat: 40.76, lon: -111.89}
  - {id: HOUS, lat: 29.76, lon: -95.37}
  - {id: KANS, lat: 39.1, lon: -94.58}
  - {id: CHIC, lat: 41.88, lon: -87.63}
  - {id: ATLA, lat: 33.75, lon: -84.39}
  - {id: CLEV, lat: 41.5, lon: -81.69}
  - {id: WASH, lat: 38.91, lon: -77.04}
  - {id: NEWY, lat: 40.71, lon: -74.01}
links:
  - {source: SEAT, target: LOSA, latency_ms: 9.8}
  - {source: SEAT, target: SALT, latency_ms: 7.5}
  - {source: LOSA, target: SALT, latency_ms: 6.4}
  - {source: LOSA, target: HOUS, latency_ms: 13.5}
  - {source: SALT, target: KANS, latency_ms: 9.5}
  - {source: HOUS, target: KANS, latency_ms: 7.0}
  - {source: HOUS, target: ATLA, latency_ms: 7.5}
  - {source: KANS, target: CHIC, latency_ms: 4.9}
  - {source: CHIC, target: ATLA, latency_ms: 6.5}
  - {source: CHIC, target: CLEV, latency_ms: 3.9}
  - {source: CHIC, target: WASH, latency_ms: 6.5}
  - {source: ATLA, target: WASH, latency_ms: 6.0}
  - {source: CLEV, target: NEWY, latency_ms: 4.8}
  - {source: CLEV, target: WASH, latency_ms: 3.9}
  - {source: WASH, target: NEWY, latency_ms: 3.0}
