"""Addresses, logins and the MQTT connection: what the daemon and its clients share."""
