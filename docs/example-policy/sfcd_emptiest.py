from orchestrator.plugin import Draft, Obstacle, Placement, Refusal


def emptiest(draft: Draft) -> Placement | Obstacle:
    """Puts the whole chain on the node with most free cores that can take it."""
    for node in sorted(draft.hosts, key=lambda node: -draft.load(node).residual):
        outcome = draft.follow((node,) * len(draft.chain.functions))
        if isinstance(outcome, Placement):
            return outcome
    return Refusal("no_single_node", f"none of {len(draft.hosts)} nodes can take the whole chain")
