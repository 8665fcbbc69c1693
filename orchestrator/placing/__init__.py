"""Trying placements out, and making one: the only way in which the state changes."""
