"""Where the workflow's files are, and what identifies the code that runs."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from platform import python_version

from gaussmi.core.version import VERSION

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow inside the package; a clone has it two folders up.
ROOT = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parents[1]
LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib", "snakemake")


@cache
def versions() -> dict[str, str]:
    return {"gaussmi": VERSION, "python": python_version(), **{name: version(name) for name in LIBRARIES}}


@cache
def code_digest() -> str:
    """Return a digest of the package's source, the rule scripts and the libraries' versions."""
    digest = sha256(repr(versions()).encode())
    own = [path for path in PACKAGE.rglob("*") if path.relative_to(PACKAGE).parts[0] != "project"]
    for base, paths in ((PACKAGE, own), (ROOT, list((ROOT / "scripts").iterdir()))):
        for path in sorted(path for path in paths if path.suffix in (".py", ".html", ".css")):
            digest.update(path.relative_to(base).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()
