"""Reading YAML as typed, and explaining what a schema finds wrong with it.

Every scalar is read as text and the schema converts it, so `no`, `01` and `None` stay what they say.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from gaussmi.core import limits
from gaussmi.core.encoding import decode
from gaussmi.core.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)
Address = tuple[str | int, ...]
BLANKS = ("", "~", "null")
PLAIN_WORDS = {
    "missing": "this key is required",
    "model_type": "expected keys and values here, as in {key: value}",
    "dict_type": "expected keys and values here, as in {name: value}",
    "list_type": "expected a list, such as [a, b]",
    "string_type": "expected a single word or number",
}


@dataclass
class Document:
    """Plain content, with where it came from."""

    content: dict[str, Any]
    origin: str = "the study"
    folder: Path = field(default_factory=Path.cwd)
    lines: dict[Address, int] = field(default_factory=dict)


class _Builder:
    def __init__(self, origin: str):
        self.origin, self.nodes = origin, 0
        self.lines: dict[Address, int] = {}

    def build(self, node: yaml.Node, address: Address, depth: int) -> Any:
        self.nodes += 1
        if self.nodes > limits.STUDY_NODES or depth > limits.STUDY_DEPTH:
            raise InputError(
                f"{self.origin}: it nests or repeats too much (over {limits.STUDY_DEPTH} levels, or "
                f"{limits.STUDY_NODES:,} values with aliases expanded). Write the settings out plainly."
            )
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*address, k), depth + 1) for k, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            where = f"{self.origin}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be a single word or number.")
            name, value = key.value.strip(), self.build(item, (*address, key.value), depth + 1)
            if name in own:
                raise InputError(f"{where}: the key '{name}' appears twice. Keep one.")
            self.lines[*address, name] = key.start_mark.line + 1
            if name == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[name] = None if value in BLANKS and not item.style else value
        return merged | own


def _refuse_tags(text: str, origin: str) -> None:
    """YAML takes a value's leading `!` for a tag and drops it, which would turn `! responder` into `responder`."""
    for token in yaml.scan(text, Loader=yaml.BaseLoader) if "!" in text else ():
        if isinstance(token, yaml.TagToken) and token.value[0] != "!!":
            raise InputError(
                f"{origin}, line {token.start_mark.line + 1}: YAML drops a `!` at the start of a value. Write `not` "
                "in its place, or put the whole value in quotes."
            )


def read_document(path: Path) -> Document:
    """Read a YAML or JSON file."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.STUDY_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if len(raw) > limits.STUDY_BYTES:
        raise InputError(f"{path}: is over {limits.STUDY_BYTES:,} bytes. Give the study file, not the data.")
    text = decode(raw, str(path))[0].replace("\N{NO-BREAK SPACE}", " ")
    try:
        _refuse_tags(text, str(path))
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except RecursionError:
        raise InputError(f"{path}: it nests over {limits.STUDY_DEPTH} levels deep.") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        advice = "Indent with spaces, not tabs" if "\\t" in str(problem) else "Check the indentation and quotes"
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line}: this is not valid YAML ({problem}). {advice}.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}: expected keys such as `data:`. To draft a study from data, use gaussmi init.")
    builder = _Builder(str(path))
    return Document(builder.build(root, (), 0), str(path), path.resolve().parent, builder.lines)


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` merged in, mapping by mapping."""
    merged = dict(base)
    for key, value in changes.items():
        both_mappings = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = overlay(base[key], value) if both_mappings else value
    return merged


def _address(content: Any, location: Address) -> Address:
    """Return the part of an error's location that is in the document; the rest names branches of a union."""
    address = []
    for part in location:
        if isinstance(content, dict):
            content = {str(key): value for key, value in content.items()}
        if (isinstance(content, dict) and part in content) or (isinstance(content, list) and isinstance(part, int)):
            address.append(part)
            content = content[part]  # type: ignore[index]
    return tuple(address)


def validate(schema: type[Model], document: Document) -> Model:
    """Return the validated document, or raise InputError about its most specific fault."""
    try:
        return schema.model_validate(document.content)
    except ValidationError as failure:
        error = max(
            failure.errors(), key=lambda e: (e["type"] == "value_error", len(_address(document.content, e["loc"])))
        )
    address = _address(document.content, error["loc"])
    if error["type"] == "missing":
        address = (*address, error["loc"][-1])
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "literal_error":
        choices = str(error["ctx"]["expected"]).split("'")[1::2]
        message = f"'{str(error['input'])[:60]}' is not known. {suggestion(error['input'], choices)}"
    else:
        found = f", not '{error['input'][:60]}'" if isinstance(error["input"], str) else ""
        message = f"{PLAIN_WORDS.get(error['type'], error['msg'])}{found}."
    unknown = (message.split("'")[1],) if message.startswith("unknown key") else ()
    nearest = [(*address, *unknown)[:k] for k in range(len(address) + 1, 0, -1)]
    line = next((f", line {document.lines[place]}" for place in nearest if place in document.lines), "")
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in address).lstrip(".")
    raise InputError(f"{document.origin}{line}: {key + ': ' if key else ''}{message}")
