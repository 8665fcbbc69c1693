"""Commands for a network in service."""
