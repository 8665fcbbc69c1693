"""An MQTT client that shares no code with the product."""

import json
import threading
import uuid
from contextlib import suppress
from functools import partial

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.processes import wait_for


class Listener:
    def __init__(self, port, *topics, prefix="sfc", prepare=lambda client: None):
        self.messages = []
        self._prefix = prefix
        subscribed = threading.Event()
        filters = [(topic, 1) for topic in topics or [f"{prefix}/#"]]
        self._client = client = Client(CallbackAPIVersion.VERSION2, uuid.uuid4().hex)
        client.on_connect = lambda *_: client.subscribe(filters)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(30)

    def publish(self, payload, topic=None, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        return self._client.publish(topic or f"{self._prefix}/events", payload, 1, retain)

    def acknowledge(self, message):
        self._client.ack(message.mid, message.qos)

    def ask(self, event):
        """Publish an event, and return the next decision."""
        seen = len(self.decisions)
        self.publish(event)
        return wait_for(lambda: self.decisions[seen:])[0]

    def query(self, kind, **fields):
        """Ask, again if need be, and return the answer."""
        query_id = fields.get("id") or uuid.uuid4().hex
        answers = partial(self.on, f"{self._prefix}/answers/{kind}/{query_id}")
        seen = len(answers())
        for _ in range(30):
            self.publish({"id": query_id, **fields}, f"{self._prefix}/queries/{kind}")
            with suppress(AssertionError):
                return wait_for(lambda: answers()[seen:], seconds=1)[0]
        raise AssertionError("no answer")

    def fetch(self, kind, between=lambda: None):
        parts = [self.query(kind)]
        while parts[-1]["next"] is not None:
            between()
            parts.append(self.query(kind, seq=parts[0]["seq"], offset=parts[-1]["next"]))
        return json.loads("".join(part["text"] for part in parts))

    @property
    def decisions(self):
        return self.on(f"{self._prefix}/decisions")

    @property
    def distinct_decisions(self):
        """Without exact repeats, which a restart or a resent event may bring."""
        return list({json.dumps(decision): decision for decision in self.decisions}.values())

    def on(self, topic):
        return [json.loads(m.payload or "null") for m in list(self.messages) if m.topic == topic]

    def latest(self, topic):
        return ([None, *self.on(topic)])[-1]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
