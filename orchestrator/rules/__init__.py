"""What every placement obeys, one rule to a file: its check, its refusal and what can lift it."""
