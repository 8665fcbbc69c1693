"""The experiments of the paper's section V, and two that it lacks."""
