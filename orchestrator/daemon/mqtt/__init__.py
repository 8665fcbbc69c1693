"""The daemon's side of the broker."""
