"""What the controller and the agent both need: the command line, and their side of MQTT.

The agent's package links to this folder, so each installs alone. Hence the relative imports.
"""
