"""Plays a trace through the engine, and reports on it."""
