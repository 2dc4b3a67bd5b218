"""From a path or a mapping to a checked Study whose data path is absolute."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaussmi.core.errors import InputError
from gaussmi.study.documents import Document, read_document, validate
from gaussmi.study.schema import Study

StudySource = str | os.PathLike[str] | Mapping[str, Any]


def as_document(source: StudySource) -> Document:
    """Read a file, which lends its name to a study that has none, or wrap a mapping."""
    if isinstance(source, Mapping):
        return Document(dict(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a path or a dict, not {type(source).__name__}. Pass a frame as data=.")
    document = read_document(Path(source))
    document.content["name"] = document.content.get("name") or Path(source).stem
    return document


def study_from(document: Document) -> Study:
    """Validate a document as a study."""
    study = validate(Study, document)
    if study.data.path is None:
        return study
    path = os.path.normpath(document.folder / os.path.expanduser(study.data.path))  # noqa: PTH111
    return study.model_copy(update={"data": study.data.model_copy(update={"path": path})})


def load_study(source: StudySource) -> Study:
    """Read and validate a study. A mapping's data path is relative to the working folder."""
    return study_from(as_document(source))
