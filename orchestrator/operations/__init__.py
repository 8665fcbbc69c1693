"""What the commands do with a running daemon: send, query, play a trace, and record."""
