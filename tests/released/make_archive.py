"""Store what a user of the installed release would have: a study file, its simulated data, and finished results.

Run as `python make_archive.py WORK ARCHIVE.tar.xz` with that release on the path. WORK must not exist, and ends up
in the manifest, so choose a neutral place such as /data/trial.
"""

import subprocess
import sys
import tarfile
from pathlib import Path

from program import DESIGN, TRIAL

STUDY = """\
name: study
description: Simulated data.
data: {path: trial.csv, id: id, time: week, outcome: y, covariates: [arm]}
imputation: {methods: [latent, dual, round_naive], n_imputations: 2, by: arm}
analyses:
  - {name: main, formula: y ~ arm * C(week), marginal: {group: arm}}
sensitivity:
  - {name: j2r, assumption: jump_to_reference, group: arm, reference: 0}
  - {name: tip, assumption: tipping_point, group: arm, term: arm, deltas: {1: [-1, 0], 0: [0]}}
"""


def anonymous(member):
    """Leave out Snakemake's own logs, which name the machine, and the files' owner."""
    member.uname = member.gname = ""
    return None if ".snakemake/log" in member.name else member


def main(work, archive):
    work.mkdir(parents=True)
    TRIAL[["id", "week", "arm", "y"]].to_csv(work / "trial.csv", index=False)
    (work / "study.yaml").write_text(STUDY)
    (work / "design.yaml").write_text(DESIGN.replace("published: printed.csv\n", ""))
    for line in ("run study.yaml", "simulate design.yaml --preset full"):
        subprocess.run([sys.executable, "-m", "gaussmi", *line.split()], cwd=work, check=True)
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(work, ".", filter=anonymous)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
