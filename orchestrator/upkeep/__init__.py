"""What happens to chains beyond a plain arrival: repair, waiting, making room and consolidation.

Everything here works on the `EventContext` of one event, and changes the state only through its
transaction. So no step can break a placed chain, and any step can be taken back.

- `effort` says how much work each cause affords. Read it first.
- `placement` gives one chain a place. It tries `free_places`, then asks `room` for the least
  harmful change to other chains, and under pre-emption falls back on `displacement`.
- `faults` moves the state onto a changed network, and has `repair` mend the chains that this hurts.
- A chain that cannot be helped waits. `retry` offers it whatever room later events free.
- `consolidation` empties nodes, `reroute` ends detours, and `rebalance` gives headroom back. These
  are optional work, on a budget of moves.
- `wake_cost` and `bursts` keep chains steady where waking a node is costly.
- `readiness` chooses the spares, and keeps track of boots.
- `reasons` explains why a chain has no place, and `held_nodes` why a node stays active.
"""
