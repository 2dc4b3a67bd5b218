"""The reference pages and JSON schemas, generated from the models: `make reference`."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

import gaussmi
from gaussmi.simulation.design_file import ScenarioEntry, SimulationDesign
from gaussmi.study.fields import Section
from gaussmi.study.schema import Study

NOTICE = "<!-- Generated from the schema by `make reference`. -->"


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _nested(annotation: Any) -> type[Section] | None:
    return next((part for part in _parts(annotation) if isinstance(part, type) and issubclass(part, Section)), None)


def _keys(section: type[Section], address: str) -> Iterator[tuple[str, type[Section]]]:
    """Yield the address and schema of every section below this one."""
    for key, field in section.model_fields.items():
        if inner := _nested(field.annotation):
            yield (place := f"{address}.{key}".lstrip(".")), inner
            yield from _keys(inner, place)


def _title(addresses: list[str]) -> str:
    return ", ".join(f"`{address}`" for address in addresses) or "Top level"


def _link(addresses: list[str], page: str = "") -> str:
    anchor = re.sub(r"[^\w -]", "", _title(addresses)).replace(" ", "-")
    return f"{page}#{anchor}"


def _row(key: str, field: FieldInfo, links: dict[type[Section], str]) -> str:
    meaning = " ".join((field.description or "").split())
    literals = (part for part in _parts(field.annotation) if get_origin(part) is Literal)
    choices = [f"`{str(choice).lower()}`" for part in literals for choice in get_args(part)]
    if not all(choice in meaning for choice in choices):
        meaning += f" Choices: {', '.join(choices)}."
    if inner := _nested(field.annotation):
        meaning += f" [Its keys]({links[inner]})."
    is_blank = field.default_factory is not None or field.default in (None, "", [], {})
    default = (
        "required" if field.is_required() else "" if is_blank else f"`{json.dumps(field.default)}`".replace('"', "")
    )
    return f"| `{key}` | {default} | {meaning.strip()} |"


def _places(*roots: tuple[str, type[Section]]) -> dict[type[Section], list[str]]:
    """Return each schema with all the addresses that share it, so that one table serves them under all their names."""
    places: dict[type[Section], list[str]] = {}
    for root_address, root in roots:
        places[root] = [root_address] if root_address else []
        for address, section in _keys(root, root_address):
            places.setdefault(section, []).append(address)
    return places


def _tables(places: dict[type[Section], list[str]], elsewhere: dict[type[Section], str]) -> Iterator[str]:
    links = {section: _link(addresses) for section, addresses in places.items()} | elsewhere
    for section, addresses in places.items():
        if section not in elsewhere:
            yield f"\n## {_title(addresses)}\n\n{section.__doc__}\n\n| Key | Default | Meaning |\n|---|---|---|"
            yield from (_row(key, field, links) for key, field in section.model_fields.items())


def _entry(name: str, item: Any, level: str) -> Iterator[str]:
    """Yield a public name's heading, how it is called, and its docstring."""
    yield f"\n{level} `{name}`\n"
    if inspect.isfunction(item):
        parameters = inspect.signature(item).parameters.values()
        bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
        call = f"{name}{inspect.Signature(bare)}".replace("'", '"')  # as the formatter would write it
        yield f"```python\n{call}\n```\n"
    yield inspect.getdoc(item) or ""


def _library_reference() -> Iterator[str]:
    yield "# Library reference\n\n<!-- Generated from the docstrings by `make reference`. -->\n"
    yield "[The Python library](library.md) shows these at work."
    for name in sorted(gaussmi.__all__, key=lambda name: (name[0].isupper(), name)):
        item = getattr(gaussmi, name)
        yield from _entry(f"gaussmi.{name}", item, "##")
        for own, member in vars(item).items() if inspect.isclass(item) else ():
            if not own.startswith("_") and (
                inspect.isfunction(member) or isinstance(member, property | cached_property)
            ):
                yield from _entry(f"{name}.{own}", member, "###")


def generated_files(root: Path) -> dict[Path, str]:
    places = _places(("", Study))
    study = [
        "# Study file keys",
        "",
        NOTICE,
        "",
        "[The study file](study-file.md) shows how they work together.",
        *_tables(places, {}),
    ]
    design = [
        "# Design file keys",
        "",
        NOTICE,
        "",
        "`imputation` and `analyses` are those of [a study](study-keys.md).",
    ]
    in_study = {section: _link(addresses, "study-keys.md") for section, addresses in places.items()}
    design += _tables(_places(("", SimulationDesign), ("scenario", ScenarioEntry)), in_study)
    return {
        root / "docs" / "study-keys.md": "\n".join(study) + "\n",
        root / "docs" / "library-reference.md": "\n".join(_library_reference()) + "\n",
        root / "docs" / "design-keys.md": "\n".join(design) + "\n",
        root / "workflow" / "schemas" / "study.schema.json": json.dumps(Study.model_json_schema(), indent=1) + "\n",
        root / "workflow" / "schemas" / "design.schema.json": json.dumps(SimulationDesign.model_json_schema(), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for path, content in generated_files(Path.cwd()).items():
        path.write_text(content, encoding="utf-8")
