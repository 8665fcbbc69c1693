"""The paper's system model (section III), and the live state of a network that follows it."""
