"""The studies and simulation designs that ship with gaussmi."""

import re
from pathlib import Path

from gaussmi.core.atomic import replacing
from gaussmi.core.errors import InputError, suggestion
from gaussmi.outputs.project import ROOT

CONFIG = ROOT / "config"
NAMED_FILE = re.compile(r"^(\s*(?:path|published): )(\S+\.csv)", re.MULTILINE)


def studies() -> dict[str, Path]:
    return {"muscatine" if path.stem == "config" else path.stem: path for path in sorted(CONFIG.glob("*.yaml"))}


def designs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONFIG / "simulations").glob("*.yaml"))}


def shipped(name: str, choices: dict[str, Path]) -> Path:
    if name not in choices:
        raise InputError(f"There is no example '{name}'. {suggestion(name, choices)}")
    return choices[name]


def copy_example(name: str, folder: Path) -> Path:
    """Copy a study or design, with the file that it names, and return the copy's path. Nothing is overwritten."""
    source = shipped(name, studies() | designs())
    text = source.read_text(encoding="utf-8")
    files = {Path(found[2]).name: (source.parent / found[2]).read_bytes() for found in NAMED_FILE.finditer(text)}
    files[f"{name}.yaml"] = NAMED_FILE.sub(lambda found: found[1] + Path(found[2]).name, text).encode()
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Give a folder to copy the example into.")
    for file, content in files.items():
        if (folder / file).exists() and (folder / file).read_bytes() != content:
            raise InputError(f"{folder / file}: exists already, and would be overwritten. Choose another folder.")
    for file, content in files.items():
        with replacing(folder / file) as temporary:
            temporary.write_bytes(content)
    return folder / f"{name}.yaml"
