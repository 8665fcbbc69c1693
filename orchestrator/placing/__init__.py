"""Trying placements out, and making one: the only way in which the state changes."""

from orchestrator.placing.draft import Draft
from orchestrator.placing.routing import route
from orchestrator.placing.transaction import ChainChange, Proposal, Transaction, resized_instances
