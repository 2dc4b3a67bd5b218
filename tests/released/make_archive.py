"""Store what a user of the installed release would have: study files, their simulated data, and finished results.

Run as `python make_archive.py WORK ARCHIVE.tar.xz` with that release on the path. WORK must not exist, and ends up
in the manifest, so choose a neutral place such as /data/trial.
"""

import subprocess
import sys
import tarfile
from pathlib import Path

from program import DESIGN, TRIAL
from program_0_2_0 import PLAN
from program_0_2_0 import TRIAL as SCORES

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
ORDINAL = """\
name: ordinal
description: Simulated data.
data: {path: scores.csv, id: id, time: week, outcome: grade, levels: [mild, moderate, severe], covariates: [arm]}
imputation: {methods: [latent, quasi], n_imputations: 2}
analyses:
  - {name: main, formula: grade ~ arm * C(week), marginal: {group: arm}}
  - {name: mixed, model: mixed, formula: grade ~ arm + week}
"""
CLUSTERS = """\
name: clusters
description: Simulated data, in weighted clusters, imputed by the serial model.
data: {path: scores.csv, id: id, time: week, outcome: y, covariates: [arm], weights: weight, cluster: site}
imputation: {n_imputations: 2, latent: {correlation: serial}}
analyses:
  - {name: main, formula: y ~ arm + week}
"""
STUDIES = {"study": STUDY, "plan": PLAN, "ordinal": ORDINAL, "clusters": CLUSTERS}
COMMANDS = (
    *(f"run {name}.yaml" for name in STUDIES),
    "simulate design.yaml --preset full",
    "simulate study.yaml --replicates 2 --out results/lookalike",
)


def anonymous(member):
    """Leave out Snakemake's own logs and the note of who last ran, which name the machine, and the files' owner."""
    member.uname = member.gname = ""
    return None if ".snakemake/log" in member.name or member.name.endswith(".gaussmi/owner") else member


def main(work, archive):
    work.mkdir(parents=True)
    TRIAL[["id", "week", "arm", "y"]].to_csv(work / "trial.csv", index=False)
    SCORES.to_csv(work / "scores.csv", index=False)
    for name, text in STUDIES.items():
        (work / f"{name}.yaml").write_text(text)
    (work / "design.yaml").write_text(DESIGN.replace("published: printed.csv\n", ""))
    for line in COMMANDS:
        subprocess.run([sys.executable, "-m", "gaussmi", *line.split()], cwd=work, check=True)
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        packed.add(work, ".", filter=anonymous)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
