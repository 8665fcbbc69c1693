"""Everything inside is an integer: nano-cores, nanoseconds, bits per second and microwatts.

A float sum that drifts past a whole core would add a process (eq. 1-4), and a residue left
by a scale-down would keep a node active for ever.
"""

CORE = 10**9
MS = 10**6
SECOND = 10**9
KBPS = 10**3
MBPS = 10**6
WATT = 10**6

UNBOUNDED = 2**62
"""The latency bound of a chain that has none: above any latency that the limits allow."""


def show_cores(amount: int) -> str:
    return _show(amount / CORE, 9, "cores")


def show_ms(latency: int) -> str:
    return _show(latency / MS, 6, "ms")


def show_mbps(rate: int) -> str:
    return _show(rate / MBPS, 6, "Mbit/s")


def _show(number: float, decimals: int, unit: str) -> str:
    # Exact, so that a message never claims that 60 ms is over a bound of 60 ms.
    digits = f"{number:.{decimals}f}".rstrip("0").rstrip(".")
    return f"{digits} {unit}"
