"""A body that is too large for the receiver, sent as slices of its text."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

_SHORTEST_SLICE = 64

TOO_LARGE = HTTPStatus(413)


@dataclass
class Parts:
    """It keeps its place, so that a receiver which takes only a few at a time gets them all."""

    kind: str
    seq: int
    body: str
    offset: int = 0
    halvings: int = 1

    def send(self, post: Callable[[str], int]) -> int:
        """Post what remains. Gives the status of the last answer."""
        while True:
            text = self.body[self.offset : self.offset + self._size]
            place = {"offset": self.offset, "length": len(self.body)}
            part = {"type": "part", "of": self.kind, "seq": self.seq, **place, "text": text}
            status = post(json.dumps(part))
            if status == TOO_LARGE and self._size > _SHORTEST_SLICE:
                self.halvings += 1
            elif 200 <= status < 300 and self.offset + len(text) < len(self.body):
                self.offset += len(text)
            else:
                return status

    @property
    def _size(self) -> int:
        return (len(self.body) >> self.halvings) + 1
