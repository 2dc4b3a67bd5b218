"""What every rule's script runs inside: its log, its record for the manifest, and the cause of a failure."""

import errno
import gc
import json
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import sha256_of, write_text
from gaussmi.core.errors import InputError
from gaussmi.pipeline.folder import FAILURES
from gaussmi.pipeline.run_plan import STATE

MARK = "gaussmi job failed: "
WRITE_PROBLEMS = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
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


def record_path(output: str) -> Path:
    return Path(STATE, "records", f"{sha256(output.encode()).hexdigest()[:24]}.json")


def _record(job: Any) -> None:
    """Note, for each output, its digest and what it was made from."""
    made_from = {"rule": job.rule, "inputs": sorted(set(map(str, job.input))), "settings": job.params.settings}
    for output in map(str, job.output):
        paths = sorted(Path(output).glob("[!.]*")) if Path(output).is_dir() else [Path(output)]
        write_text(
            record_path(output), json.dumps({**made_from, "files": {str(path): sha256_of(path) for path in paths}})
        )


def run_job(job: Any, main: Callable[[Any], None]) -> None:
    """Call `main(job)`, where `job` is the object that Snakemake gives a script."""
    gc.freeze()  # a short job would otherwise spend much of its time collecting its imports at exit
    log = Path(job.log[0])
    try:
        main(job)
        _record(job)
        log.write_text(
            f"{job.rule} read {len(job.input)} files and wrote:\n" + "".join(f"{path}\n" for path in job.output)
        )
    except Exception as error:
        status = 2 if isinstance(error, InputError) else 1
        where = " ".join([job.rule, *map(str, job.wildcards)])
        failure = json.dumps({"status": status, "job": where, "cause": explain(error), "log": str(log)})
        # Both ways, since a full disk takes no file and a cluster's job has no terminal.
        print(MARK + failure, file=sys.stderr, flush=True)
        with suppress(OSError):
            log.write_text(traceback.format_exc())
            write_text(FAILURES / f"{job.rule}.{os.getpid()}.json", failure)
        sys.exit(status)
