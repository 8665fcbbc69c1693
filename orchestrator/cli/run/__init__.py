"""Commands that run a daemon, or prepare for one."""
