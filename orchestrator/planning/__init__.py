"""What a change or a fault would do, found without doing it."""
