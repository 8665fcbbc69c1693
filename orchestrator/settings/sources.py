"""Gathers the settings. A flag wins over an `SFCD_*` variable, and a variable over the file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource

from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.documents import Document, read_document
from orchestrator.formats.remote import is_url
from orchestrator.formats.table import key_of
from orchestrator.formats.topology import is_built_in
from orchestrator.protocol.fields import first_error
from orchestrator.settings.base import SettingsGroup, flag_of, variable_of
from orchestrator.settings.daemon import PATH_KEYS, SECRET_KEYS, Settings

Kind = TypeVar("Kind", bound=SettingsGroup)

_FILE_KEY = "config"
# Kubernetes gives every pod these for each service, such as sfcd or sfcd-embedded. The value is
# part of the pattern, so that a user's own SFCD_PORT=1883 is still refused.
_SERVICE_LINK = re.compile(
    r"""\w+_(
        SERVICE_HOST=[0-9a-f]*[.:][0-9a-f.:]+
      | SERVICE_PORT(_\w+)?=\d+
      | PORT=(tcp|udp|sctp)://.+
      | PORT_\d+_(TCP|UDP|SCTP)(_ADDR|_PORT|_PROTO)?=.+
    )""",
    re.VERBOSE,
)


def load_settings(
    kind: type[Kind],
    flags: Mapping[str, Any],
    file: str | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    environment: bool = True,
) -> Kind:
    """Return the group `kind`. An error names the flag, variable or line that gave the bad value.

    Settings of other groups are ignored, so any command can use the daemon's settings file.
    """
    variables = {}
    if environment:
        _refuse_unknown_variables()
        given = EnvSettingsSource(kind)().items()
        variables = {k: v for k, v in given if not _is_from_kubernetes(variable_of(k), v)}
        file = file or os.environ.get(variable_of(_FILE_KEY))
    document = read_document(Path(file), has_secrets=True) if file else None
    filed = _values_in(document) if document else {}
    merged = {**(defaults or {}), **filed, **variables, **flags}
    try:
        return kind(**{key: value for key, value in merged.items() if key in kind.model_fields})
    except ValidationError as error:
        location, problem, _ = first_error(error, secret_keys=SECRET_KEYS)
    key = str(location[0])
    if key in flags or key in variables:
        raise SfcdError(f"{flag_of(key) if key in flags else variable_of(key)}: {problem}")
    if document and key in filed:
        raise document.error((key,), problem)
    raise SfcdError(
        f"{key} is not set; give {flag_of(key)}, {variable_of(key)} or `{key}` in the settings file"
    )


def _refuse_unknown_variables() -> None:
    known = [variable_of(key) for key in (*Settings.model_fields, _FILE_KEY)]
    for name, value in sorted(os.environ.items()):
        is_ours = name.upper().startswith(variable_of("")) and not _is_from_kubernetes(name, value)
        if is_ours and name.upper() not in known:
            raise SfcdError(unknown("environment variable", name, known))


def _is_from_kubernetes(name: str, value: object) -> bool:
    return bool(_SERVICE_LINK.fullmatch(f"{name}={value}"))


def _values_in(document: Document) -> dict[str, Any]:
    content = document.content or {}
    if not isinstance(content, dict):
        raise document.error((), "should hold settings as `key: value`, in YAML or JSON")
    values: dict[str, Any] = {}
    for written, value in content.items():
        key = key_of(written)
        value = value.strip() if isinstance(value, str) and key != "broker_password" else value
        if key not in Settings.model_fields:
            raise document.error((), unknown("setting", written, Settings.model_fields), written)
        if key in values:
            raise document.error((written,), "is given twice")
        is_path = key in PATH_KEYS and isinstance(value, str) and not is_url(value)
        if is_path and value and not (key == "topology" and is_built_in(value)):
            # Relative to the file, so that it means the same wherever the daemon is started.
            value = str(Path(document.path).parent / os.path.expanduser(value))  # noqa: PTH111
        if value is not None:
            values[key] = value
    return values
