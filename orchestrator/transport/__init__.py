"""Network addresses, access to the broker, and the daemon's MQTT connection."""
