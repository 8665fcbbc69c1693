"""Finds what a change or a failure would do, by trying it on the engine and undoing it.

`preview` is for a new topology or catalogue, `survival` for failures, and `remedies` for a refused
chain. `impact` sorts the affected chains for the first two.
"""
