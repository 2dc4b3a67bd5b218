"""The reference pages and JSON schemas, generated from the models: `python -m gaussmi.reference`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from gaussmi.simulation.design import ScenarioEntry, SimulationDesign
from gaussmi.study.fields import Section
from gaussmi.study.schema import Study

NOTICE = "<!-- Generated from the schema by `make reference`. -->"


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _nested(annotation: Any) -> type[Section] | None:
    return next((part for part in _parts(annotation) if isinstance(part, type) and issubclass(part, Section)), None)


def _tables(section: type[Section], address: str, shown: dict[type[Section], str]) -> Iterator[str]:
    """Yield a section's table, then those of the sections inside it that have not been shown yet."""
    yield (
        f"\n## {f'`{address}`' if address else 'Top level'}\n\n{section.__doc__}\n\n| "
        "Key | Default | Meaning |\n|---|---|---|"
    )
    later = []
    for key, field in section.model_fields.items():
        meaning = " ".join((field.description or "").split())
        choices = [
            f"`{choice}`"
            for part in _parts(field.annotation)
            if get_origin(part) is Literal
            for choice in get_args(part)
        ]
        if not all(choice in meaning for choice in choices):
            meaning += f" Choices: {', '.join(choices)}."
        if inner := _nested(field.annotation):
            if inner not in shown:
                shown[inner] = f"{address}.{key}".lstrip(".")
                later.append(inner)
            meaning += f" See `{shown[inner]}`."
        is_blank = field.default_factory is not None or field.default in (None, "", [], {})
        default = (
            "required" if field.is_required() else "" if is_blank else f"`{json.dumps(field.default)}`".replace('"', "")
        )
        yield f"| `{key}` | {default} | {meaning.strip()} |"
    for inner in later:
        yield from _tables(inner, shown[inner], shown)


def generated_files(root: Path) -> dict[Path, str]:
    shown: dict[type[Section], str] = {}
    study = [
        "# Study file keys",
        "",
        NOTICE,
        "",
        "[The study file](study-file.md) shows how they work together.",
        *_tables(Study, "", shown),
    ]
    design = [
        "# Design file keys",
        "",
        NOTICE,
        "",
        "`imputation` and `analyses` are those of [a study](study-keys.md).",
    ]
    design += [*_tables(SimulationDesign, "", shown), *_tables(ScenarioEntry, "scenario", shown)]
    return {
        root / "docs" / "study-keys.md": "\n".join(study) + "\n",
        root / "docs" / "design-keys.md": "\n".join(design) + "\n",
        root / "workflow" / "schemas" / "study.schema.json": json.dumps(Study.model_json_schema(), indent=1) + "\n",
        root / "workflow" / "schemas" / "design.schema.json": json.dumps(SimulationDesign.model_json_schema(), indent=1)
        + "\n",
    }


if __name__ == "__main__":
    for path, content in generated_files(Path.cwd()).items():
        path.write_text(content, encoding="utf-8")
