"""Prints the reports, decisions, readings and nodes on the lab's broker, each after its topic."""

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def _subscribe(client: Client, *_: object) -> None:
    client.subscribe([("sfc/reports", 1), ("sfc/decisions", 1), ("sfc/measurements", 0)])
    client.subscribe("sfc/nodes/+", 1)


if __name__ == "__main__":
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = _subscribe
    client.on_subscribe = lambda *_: print("listening", flush=True)
    client.on_message = lambda _, __, got: print(got.topic, got.payload.decode(), flush=True)
    client.connect("127.0.0.1")
    client.loop_forever()
