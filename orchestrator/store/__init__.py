"""What outlives the process: each event with its decision, and what the decision changed."""
