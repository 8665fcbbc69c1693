"""The daemon around the engine: MQTT, HTTP, metrics, logs and settings."""
