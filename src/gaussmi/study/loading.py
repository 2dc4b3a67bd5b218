"""From a path or a mapping to a checked Study whose data paths are absolute."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaussmi.core.errors import InputError
from gaussmi.study.documents import Document, read_document, validate
from gaussmi.study.schema import Study

StudySource = str | os.PathLike[str] | Mapping[str, Any]


def _marking_blank_by(content: Mapping[str, Any]) -> dict[str, Any]:
    """Turn each `by: null` of an `imputation` into an empty name, which a stored study can tell from no `by` at all."""
    marked = {key: _marking_blank_by(own) if isinstance(own, Mapping) else own for key, own in content.items()}
    if isinstance(settings := marked.get("imputation"), dict) and settings.get("by", "") is None:
        settings["by"] = ""
    return marked


def as_document(source: StudySource) -> Document:
    """Read a file, which lends its name to a study that has none, or wrap a mapping."""
    if isinstance(source, Mapping):
        return Document(_marking_blank_by(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a path or a dict, not {type(source).__name__}. Pass a frame as data=.")
    document = read_document(Path(source))
    document.content = _marking_blank_by(document.content)
    document.content["name"] = document.content.get("name") or Path(source).stem
    return document


def study_from(document: Document) -> Study:
    """Validate a document as a study."""
    study = validate(Study, document)

    def absolute(path: str) -> str:
        return os.path.normpath(document.folder / os.path.expanduser(path))  # noqa: PTH111

    paths = {
        "path": None if study.data.path is None else absolute(study.data.path),
        "join": [join.model_copy(update={"path": absolute(join.path)}) for join in study.data.join],
    }
    return study.model_copy(update={"data": study.data.model_copy(update=paths)})


def load_study(source: StudySource) -> Study:
    """Read and validate a study. A mapping's data path is relative to the working folder."""
    return study_from(as_document(source))
