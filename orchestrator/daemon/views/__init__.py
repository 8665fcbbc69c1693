"""The state and the journal as JSON, for the page, the metrics and the retained topics."""
