"""sfcd, an online orchestrator for service function chains.

`api`, `client` and `plugin` are the public Python interfaces; every other module may change.
"""
