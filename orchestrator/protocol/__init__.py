"""What travels over MQTT: events, decisions and the names of their topics."""
