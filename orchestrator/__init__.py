"""sfcd, an online orchestrator for service function chains.

`orchestrator.api` is the public Python interface; every other module may change.
"""
