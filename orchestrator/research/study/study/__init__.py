"""Tools for experiments: generated workloads, and figures about a run."""
