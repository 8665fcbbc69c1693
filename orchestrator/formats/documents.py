"""Reads a JSON or YAML file, and reports any error in it by file, line and key.

Every scalar but null is read as text, and the schema then says what is a number. Left to itself,
YAML would turn the node `NO` into false and `010` into 8.
"""

import json
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.table import key_of
from orchestrator.formats.text import Warn, ignore, read_text
from orchestrator.protocol import limits
from orchestrator.protocol.fields import FieldError, Location, StrictModel, first_error, unique_keys

Model = TypeVar("Model", bound=BaseModel)

_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
_QUOTED_WORD = re.compile(r""" ['"][^<].+['"]$""")
_STARTS_AS_JSON = re.compile(r'[\s\[]*\{\s*"')
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{},]|[^][{},:\s"]+')
_DOCUMENT_START = re.compile(r"^---(?!\S)", re.MULTILINE)
_DIRECTIVE = re.compile(r"^%YAML .*", re.MULTILINE)
_LARGE = 100_000  # characters
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


@dataclass(frozen=True)
class Document:
    """A parsed file, with its text, so that an error can be traced to its line."""

    path: Path | str
    text: str
    content: object
    lines_before: int = 0  # of the file's earlier documents

    def validated(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.content)
        except ValidationError as error:
            raise self.error(*first_error(error)) from None

    def error(self, location: Location, problem: str, stray_key: str | None = None) -> SfcdError:
        line = _line_of(self.text, location if stray_key is None else (*location, stray_key))
        place = f"{self.path}, line {self.lines_before + line}" if line else self.path
        return SfcdError(f"{place}: {FieldError(location, problem)}")


class FileShape(StrictModel):
    """An object in a file. Its keys may be in any case, and its values may have spaces around."""

    model_config = ConfigDict(str_strip_whitespace=True)

    @classmethod
    def respelled(cls, data: dict[str, Any]) -> dict[str, Any]:
        keys = [key_of(key) if key_of(key) in cls.model_fields else key for key in data]
        return dict(zip(keys, data.values(), strict=True)) if len(set(keys)) == len(keys) else data


def read_document(
    path: Path, warn: Warn = ignore, encoding: str | None = None, *, has_secrets: bool = False
) -> Document:
    text = read_text(path, limits.FILE_BYTES, warn, encoding)
    return parse_document(path, text, has_secrets=has_secrets)


def parse_document(path: Path | str, text: str, *, has_secrets: bool = False) -> Document:
    try:
        text = _without_comments(text)
        return Document(path, text, _parse(text))
    except json.JSONDecodeError as error:
        raise SfcdError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    except _RepeatedKeyError as error:
        raise SfcdError(f"{path}, {error}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # The parser's words can quote the text, as for a password that starts with *.
        problem = _QUOTED_WORD.sub("", error.problem or "") if has_secrets else error.problem
        raise SfcdError(f"{path}, line {line}: {problem}") from None
    except yaml.YAMLError:
        raise SfcdError(f"{path}: not text: it has control characters") from None
    except (ValueError, OverflowError):  # from PyYAML's scanner, as for "\UFFFFFFFF"
        raise SfcdError(f"{path}: a number or an escape is out of range") from None
    except RecursionError:
        raise SfcdError(f"{path}: nested too deeply") from None


def parse_documents(path: Path | str, text: str) -> Iterator[Document]:
    """Parse each of the YAML documents in a text, which lines of `---` separate."""
    lines_before = 0
    for part in _DOCUMENT_START.split(_DIRECTIVE.sub("", text)):
        try:
            yield replace(parse_document(path, part), lines_before=lines_before)
        except SfcdError:
            parse_document(path, "\n" * lines_before + part)  # It fails with the right line.
            raise
        lines_before += part.count("\n")


def _without_comments(text: str) -> str:
    """Remove `//` and `/* */` comments if the rest is JSON. The lines keep their numbers."""
    if "//" not in text and "/*" not in text:
        return text
    bare = _STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    if text.lstrip().startswith(("//", "/*")):
        return bare
    try:
        json.loads(bare)
    except ValueError:
        return text
    return bare


def _parse(text: str) -> object:
    if _STARTS_AS_JSON.match(text):
        try:
            return _parse_json(text)
        except json.JSONDecodeError as error:
            try:  # YAML in flow style starts the same way.
                _check_yaml_syntax(text)
                return _parse_yaml(text)
            except yaml.YAMLError:
                raise error from None
        except ValueError:  # A key is repeated.
            raise _repeated_key(text) from None
    return _parse_yaml(text)


def _check_yaml_syntax(text: str) -> None:
    """Let libyaml find a large file's syntax error, for which PyYAML would need many seconds."""
    if len(text) > _LARGE and yaml.__with_libyaml__:
        deque(yaml.parse(text, yaml.CSafeLoader), maxlen=0)


def _json_members(text: str) -> Iterator[tuple[list[str | int], int]]:
    """Yield the location and the offset of each key and each array element of a JSON text.

    The location is one list, which changes as the walk goes on.
    """
    location: list[str | int] = []
    previous = ""
    for token in _JSON_TOKEN.finditer(text):
        word = token[0]
        if previous in ("[", "{", ",") and word not in ("]", "}"):
            last = location[-1]
            location[-1] = last + 1 if isinstance(last, int) else json.loads(word)
            yield location, token.start()
        if word in ("[", "{"):
            location.append(-1 if word == "[" else "")
        elif word in ("]", "}"):
            location.pop()
        previous = word


def _repeated_key(text: str) -> "_RepeatedKeyError":
    keys_at: list[set[str | int]] = []  # the keys so far of each object that is open
    for location, offset in _json_members(text):
        del keys_at[len(location) :]
        keys_at += [set() for _ in location[len(keys_at) :]]
        if location[-1] in keys_at[-1]:
            line = text.count("\n", 0, offset) + 1
            return _RepeatedKeyError(f"line {line}: the key {quote(location[-1])} is given twice")
        keys_at[-1].add(location[-1])
    return _RepeatedKeyError("a key is given twice")


class _RepeatedKeyError(Exception):
    pass


def _parse_json(text: str) -> object:
    def as_text(value: object) -> object:
        if isinstance(value, list):
            return list(map(as_text, value))
        if isinstance(value, dict):
            return {key: as_text(child) for key, child in value.items()}
        return json.dumps(value) if isinstance(value, bool) else value

    return as_text(json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=unique_keys))


def _parse_yaml(text: str) -> object:
    root = yaml.compose(text, yaml.CSafeLoader if _suits_libyaml(text) else yaml.SafeLoader)
    return None if root is None else _YamlBuilder().value(root)


def _suits_libyaml(text: str) -> bool:
    """libyaml is many times quicker, but crashes on deep nesting and words its errors worse."""
    if len(text) <= _LARGE or not yaml.__with_libyaml__:
        return False
    depth = 0
    with suppress(yaml.YAMLError, UnicodeError):
        for event in yaml.parse(text, yaml.CSafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                return False
        return True
    return False


class _YamlBuilder:
    """Turns YAML nodes into values, and counts them: a few aliases can stand for billions."""

    def __init__(self) -> None:
        self._built = 0

    def value(self, node: yaml.Node) -> object:
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node)
        self._count(node)
        if isinstance(node, yaml.SequenceNode):
            return list(map(self.value, node.value))
        return None if node.tag == _NULL else node.value

    def _mapping(self, node: yaml.MappingNode) -> dict[str, object]:
        self._count(node)
        merged: dict[str, object] = {}
        own: dict[str, object] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _yaml_error(key, "a key should be a plain name")
            if key.value in own:
                raise _yaml_error(key, f"the key {quote(key.value)} is given twice")
            if key.tag != _MERGE:
                own[key.value] = self.value(value)
                continue
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(source, yaml.MappingNode):
                    raise _yaml_error(source, "<< can only merge keys and values")
                merged = self._mapping(source) | merged
        return merged | own

    def _count(self, node: yaml.Node) -> None:
        self._built += 1
        if self._built > limits.FILE_VALUES:
            raise _yaml_error(node, f"the file expands to over {limits.FILE_VALUES} values")


def _yaml_error(node: yaml.Node, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _line_of(text: str, location: Location) -> int | None:
    """Return the line of the innermost part of `location` that the file has."""
    try:
        json.loads(text, parse_int=str)
    except ValueError:
        return _line_in_yaml(text, location)
    found, depth = None, 0
    for here, offset in _json_members(text):
        if len(here) <= depth or depth == len(location):
            break
        if len(here) == depth + 1 and here[-1] == location[depth]:
            found, depth = offset, depth + 1
    return None if found is None else text.count("\n", 0, found) + 1


def _line_in_yaml(text: str, location: Location) -> int | None:
    try:
        node = yaml.compose(text.replace("\t", " "), yaml.SafeLoader)
    except yaml.YAMLError:
        return None
    line = None
    for part in location:
        if isinstance(node, yaml.SequenceNode) and isinstance(part, int):
            marked = node = node.value[part]
        elif isinstance(node, yaml.MappingNode) and (
            pair := next((pair for pair in node.value if pair[0].value == part), None)
        ):
            marked, node = pair
        else:
            break
        line = marked.start_mark.line + 1
    return line
