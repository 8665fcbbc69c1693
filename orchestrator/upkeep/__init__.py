"""What happens to chains beyond a plain arrival: repair, waiting, making room and consolidation.

Everything here works on the `EventContext` of one event, and changes the state only through its
transaction. So no step can break a placed chain, and any step can be taken back.

- `placement` gives one chain a place. It tries the ways that disturb least first, and if no place
  is free it asks `room` for the least harmful change to other chains. Read these two first.
- `faults` moves the state onto a changed network, and has `repair` mend the chains that this hurts.
- A chain that cannot be helped waits. `retry` offers it whatever room later events free.
- `consolidation` empties nodes, and `reroute` ends detours. Both are optional work, on a budget.
- `reasons` explains why a chain has no place.
"""
