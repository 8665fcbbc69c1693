"""How a topology file becomes a `Topology`.

1. `recognition` tells the format from the content. For a URL, `controllers` fetches it first.

2. A module of `readers` fills a `RawNetwork` (`raw`) with what the file says and no more. It hands
over each node's and link's attributes as they are; `attributes` and `vocabulary` know the names and
units that other tools use.

3. `completion` decides the links' directions and delays, applies the overlay and the defaults, and
checks that the result is plausible.

Every assumption becomes a warning in `diagnostics`. Start reading at `formats/topology.py`.
"""
