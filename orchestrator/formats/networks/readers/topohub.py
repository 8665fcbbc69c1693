"""Networks of the topohub package, by names such as `topohub:sndlib/nobel-eu`."""

from pathlib import Path

from orchestrator.errors import SfcdError, missing_extra, unknown
from orchestrator.formats.networks import geography
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import node_link

PREFIX = "topohub:"


def names() -> list[str]:
    try:
        import topohub
    except ImportError:
        raise missing_extra(PREFIX, "topohub") from None
    data = Path(topohub.__file__).parent / "data"
    return sorted(
        path.relative_to(data).as_posix().removesuffix(".json") for path in data.rglob("*.json")
    )


def read(raw: RawNetwork, source: str, *, has_default: bool) -> None:
    name = _full_name(source.removeprefix(PREFIX))
    import topohub

    content = topohub.get(name)
    node_link.read(raw, content)
    raw.name = name
    if name.startswith("gabriel/"):  # These lie on a plane, so `pos` is not in degrees.
        return
    positions = [(node["pos"][1], node["pos"][0]) for node in content["nodes"]]
    if all(map(geography.is_on_earth, positions)):
        for node, position in zip(raw.nodes, positions, strict=True):
            node.keys["lat"], node.keys["lon"] = position
    elif has_default:
        for link in raw.links:
            link.length_km = None
        for node in raw.nodes:
            node.pos = None
    else:
        raw.note(
            "its lengths come from a drawing and mean little; --default-latency-ms replaces them"
        )


def _full_name(wanted: str) -> str:
    """Complete a name such as `nobel-eu` with its collection, if only one collection has it."""
    known = names()
    found = [
        name for name in known if wanted.lower() in (name.lower(), name.lower().partition("/")[2])
    ]
    if len(found) > 1:
        raise SfcdError(f"topohub has both {' and '.join(found)}; name one in full")
    if not found:
        raise SfcdError(unknown("topohub network", wanted, known))
    return found[0]
