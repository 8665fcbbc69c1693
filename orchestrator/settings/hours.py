"""Times of day, as in `22:00-05:00,12:00-13:00`."""

import re
from dataclasses import dataclass
from datetime import time

_SPAN = re.compile(r"\s*(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?\s*", re.ASCII)
_DAY = 24 * 60


@dataclass(frozen=True)
class Hours:
    spans: tuple[tuple[int, int], ...]  # the first minute of each span, and its length in minutes

    @staticmethod
    def parse(text: object) -> "Hours | None":
        if text is None or isinstance(text, Hours):
            return text
        spans = []
        for part in text if isinstance(text, list) else str(text).split(","):
            match = _SPAN.fullmatch(str(part))
            start, end = (
                60 * int(match[n]) + int(match[n + 1] or 0) if match else 0 for n in (1, 3)
            )
            if start == end or start >= _DAY or end > _DAY:
                raise ValueError("should be spans of the day, as in 22:00-05:00,12:00-13:00")
            spans.append((start, (end - start) % _DAY or _DAY))
        return Hours(tuple(spans))

    def __contains__(self, moment: time) -> bool:
        minute = 60 * moment.hour + moment.minute
        return any((minute - start) % _DAY < length for start, length in self.spans)
