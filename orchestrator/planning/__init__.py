"""Finds what a change or a failure would do, by trying it on the engine and undoing it.

`preview` is for a new topology or catalogue, `survival` for failures, and `remedies` for a refused
chain. `impact` sorts the affected chains for the first two. `capacity` finds how much more fits,
and `purchases` what would raise that. `declaration` rehearses a file of chains.
"""
