"""An agent for one of sfcd's nodes. It knows the daemon only by its public MQTT topics.

The command and its configuration file are the public interface; the modules are not.
"""
