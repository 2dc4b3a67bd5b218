"""What every rule's script runs inside: its log, its record for the manifest, and the cause of a failure."""

import errno
import gc
import json
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import replacing, sha256_of, write_text
from gaussmi.core.errors import InputError
from gaussmi.pipeline.lifetime import end_with_the_run
from gaussmi.pipeline.records import Record, read_record, write_record
from gaussmi.pipeline.run_plan import STATE

FAILURES = Path(STATE, "failures")
MARK = "gaussmi job failed: "
WRITE_PROBLEMS = {
    errno.ENOSPC: "the disk is full",
    getattr(errno, "EDQUOT", errno.ENOSPC): "the disk quota is used up",
    errno.EFBIG: "the file is larger than the system allows",
    errno.EROFS: "the folder is read-only",
    errno.EACCES: "permission is denied (is the folder read-only?)",
    errno.EPERM: "permission is denied (is the folder read-only?)",
}


def explain(error: BaseException) -> str:
    """Return the cause of a failure in a sentence."""
    if isinstance(error, OSError) and error.errno in WRITE_PROBLEMS:
        return (
            f"Cannot write {error.filename or 'the results'}: {WRITE_PROBLEMS[error.errno]}. No file is half-written. "
            "Put that right or choose another folder with --out, and run the same command again."
        )
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer --cores, or a larger machine."
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"


class Files(list[str]):
    """A job's inputs or outputs, by position or by name, relative to the results folder."""

    def __init__(self, files: Any, prefix: str):
        def relative(paths: Any) -> Any:
            return paths.removeprefix(prefix) if isinstance(paths, str) else [relative(path) for path in paths]

        super().__init__(str(path).removeprefix(prefix) for path in files)
        self.named = {name: relative(paths) for name, paths in files.items()}

    def __getattr__(self, name: str) -> Any:
        return self.named[name]

    def get(self, name: str) -> Any:
        return self.named.get(name)


@dataclass(frozen=True)
class Job:
    """What a script is given."""

    rule: str
    input: Files
    output: Files
    wildcards: Any
    settings: dict[str, Any]

    def record(self, files: Mapping[str, str | None]) -> Record:
        inputs = sorted(set(self.input))
        digests = {name: (read_record(name) or {}).get("files", {}).get(name) for name in inputs}
        wildcards = dict(self.wildcards.items())
        return {
            "rule": self.rule,
            "wildcards": wildcards,
            "settings": self.settings,
            "inputs": inputs,
            "made_from": digests,
            "files": files,
        }


def _write_further(job: Job, files: Mapping[str, bytes]) -> None:
    """Write files whose names Snakemake cannot know in advance. They are recorded with the job's first output."""
    before = (read_record(job.output[0]) or {}).get("files", {})
    if foreign := [name for name in files if name not in before and os.path.lexists(name)]:
        raise InputError(f"The run would overwrite {foreign[0]}, which gaussmi did not write. Move it away.")
    write_record(job.output[0], job.record({**before, **dict.fromkeys(files)}))
    for name, content in files.items():
        with replacing(name) as temporary:
            temporary.write_bytes(content)


def _run(job: Job, main: Callable[[Job], Mapping[str, bytes] | None]) -> None:
    # A record comes before its file, so that a file is known as gaussmi's own whenever the job is killed.
    for output in job.output:
        write_record(output, job.record({**(read_record(output) or {}).get("files", {}), output: None}))
    further = main(job) or {}
    if further:
        _write_further(job, further)
    for output in job.output:
        names = (output, *further) if output == job.output[0] else (output,)
        write_record(output, job.record({name: sha256_of(name) for name in names}))


def run_job(given: Any, main: Callable[[Job], Mapping[str, bytes] | None]) -> None:
    """Call `main`, which may return further files by name. `given` is the object that Snakemake gives a script."""
    gc.freeze()  # a short job would otherwise spend much of its time collecting its imports at exit
    settings = dict(given.params.settings)
    prefix = settings.pop("prefix", "")  # of a Snakemake module
    os.chdir(prefix or ".")
    end_with_the_run()
    log = Path(Files(given.log, prefix)[0])
    rule = log.parts[1].removesuffix(".log")  # a module may have renamed it
    job = Job(rule, Files(given.input, prefix), Files(given.output, prefix), given.wildcards, settings)
    try:
        _run(job, main)
        written = "".join(f"{path}\n" for path in job.output)
        log.write_text(f"{job.rule} read {len(job.input)} files and wrote:\n{written}", encoding="utf-8")
    except Exception as error:
        status = 2 if isinstance(error, InputError) else 1
        where = " ".join([job.rule, *map(str, job.wildcards)])
        failure = json.dumps({"status": status, "job": where, "cause": explain(error), "log": str(log)})
        # Both ways, since a full disk takes no file and a cluster's job has no terminal.
        print(MARK + failure, file=sys.stderr, flush=True)
        with suppress(OSError):
            log.write_text(traceback.format_exc(), encoding="utf-8")
            write_text(FAILURES / f"{job.rule}.{os.getpid()}.json", failure)
        sys.exit(status)
