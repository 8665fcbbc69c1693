"""The size that each function should have now, and whether the server is needed. No I/O.

An instance grows at once. It shrinks or stops only after a controller has installed elsewhere
the chains that left it, and the packets that were on their way have had time to pass.
"""

from collections import defaultdict

from sfcd_agent.client import AGENT, Chain, Node, Report
from sfcd_agent.config import Config


class Needs:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.decided: dict[str, float] | None = None  # None until sfcd has named this node.
        self._is_awake = True
        self.residents: dict[str, tuple[Chain, set[str]]] = {}  # With the functions they use here.
        # For the chains that a controller steers: their instances, and since which seq.
        self._placements: dict[str, tuple[list[tuple[str, str]], int]] = {}
        self.steered: dict[str, Chain] = {}
        self._installed_at: dict[str, int] = {}
        self._moving_away: dict[str, set[str]] = defaultdict(set)
        self._shrink_at: dict[str, float] = {}
        self.knows_history = False

    def node(self, message: Node | None) -> None:
        if message:
            self.decided = {vnf: float(cores) for vnf, cores in message["instances"].items()}
            self._is_awake = message.get("awake") is not False
        elif self.decided is not None:
            self.decided = {}

    @property
    def needs_server(self) -> bool:
        return self.decided is not None and bool(self._is_awake or self.decided or self.residents)

    def chain(self, name: str, message: Chain | None) -> None:
        instances, seq = [], message["seq"] if message else 0
        if message and message["nodes"]:
            instances = list(zip(message["nodes"], message["vnfs"], strict=True))
        here = {vnf for node, vnf in instances if node == self._config.node}
        _, before = self.residents.pop(name, (None, set()))
        if message and here:
            self.residents[name] = message, here
        if not (message and instances and message["match"] is not None):
            self._placements.pop(name, None)
            self._installed_at.pop(name, None)
            self.steered.pop(name, None)
        else:
            self.steered[name] = message
            if name not in self._placements or self._placements[name][0] != instances:
                self._placements[name] = instances, seq
        # A chain may have left before the agent started, with any of its functions.
        may_have_left = before if self.knows_history else {vnf for _, vnf in instances}
        for vnf in (may_have_left - here) & self._config.functions.keys():
            self._moving_away[vnf].add(name)

    def take_report(self, report: Report) -> None:
        if report["state"] == "installed" and not report.get("by", "").startswith(AGENT):
            self._installed_at[report["chain"]] = int(report["seq"])

    def users_of(self, vnf: str) -> set[str]:
        """Return the chains whose traffic a controller may be leading to `vnf` here."""
        here = {name for name, (_, functions) in self.residents.items() if vnf in functions}
        users = (here | self._moving_away[vnf]) & self.steered.keys()
        return users if self._config.wait_for_controller else set()

    def size(
        self, vnf: str, present: float | None, now: float, *, is_complete: bool
    ) -> float | None:
        """Return the cores that `vnf` should have. Here and in `present`, None is unknown."""
        self.knows_history |= is_complete
        self._moving_away[vnf] = set(
            filter(self._is_moving, self._moving_away[vnf] if present != 0 else ())
        )
        if self.decided is None:
            return present
        wanted = self.decided.get(vnf, 0)
        if wanted > 0 if present is None else wanted >= present:
            self._shrink_at.pop(vnf, None)
            return wanted
        is_in_use = not wanted and any(vnf in here for _, here in self.residents.values())
        if self._moving_away[vnf] or is_in_use or not is_complete:
            self._shrink_at.pop(vnf, None)
            return present
        due = self._shrink_at.setdefault(vnf, now + self._config.drain_seconds)
        return wanted if now >= due else present

    def _is_moving(self, name: str) -> bool:
        if name not in self._placements or not self._config.wait_for_controller:
            return False
        return self._installed_at.get(name, -1) < self._placements[name][1]
