"""What can be set, and from where."""
