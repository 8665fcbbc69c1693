"""What happens to chains once they are live: repair, waiting, drains and consolidation."""
