"""The scripts that read an export. The data are simulated."""

import shutil
import subprocess

import numpy as np
import pytest
from support import cli, study, trial, write_study

NAMES = ['{file.create("MARK")} #', "body mass", "a`b\\c'", "...", "if", "âge $x `y'"]
LEVELS = ["EU", "NA", 'x"); file.create("MARK"); ("', "=1+1", "back\\slash"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    frame = trial().assign(
        region=lambda d: np.array(LEVELS)[d.id % 5], dose=lambda d: d.id % 3, w=lambda d: 1 + d.id % 4
    )
    frame = frame.assign(
        **{name: frame.id * (k + 1) % 11 for k, name in enumerate(NAMES)}, s=frame.id % 2, u=frame.id % 40
    )
    data = {
        "covariates": ["arm", "region", "dose"],
        "carry": NAMES,
        "levels": {"region": LEVELS, "dose": [2, 0, 1]},
        "types": {"dose": "nominal", "region": "nominal"},
        "weights": "w",
        "strata": "s",
        "cluster": "u",
    }
    content = study(m=3, formula="y ~ region + dose", analysis={"visits": [2]}, data=data)
    cli(
        "run",
        write_study(folder, frame, content | {"output": {"export": ["mice", "stata", "sas"]}}),
        "--out",
        folder / "out",
    )
    return folder / "out"


def test_stata_gets_the_reference_level_and_the_design_and_no_text_of_the_users(folder):
    script = (folder / "latent/export/stata.do").read_text(encoding="utf-8")
    assert "mi fvset base 2 dose\n" in script and "mi svyset u [pweight = w], strata(s)" in script
    assert not set("`${") & set(script)


def test_sas_is_told_its_scripts_encoding(folder):
    script = (folder / "latent/export/sas.sas").read_bytes()
    assert script.startswith(b"\xef\xbb\xbf") and "'âge $x `y'''".encode() in script


CHECK = """
source("latent/export/mice.R", encoding = "UTF-8")
stopifnot(!file.exists("MARK"), !anyNA(completed$region), nlevels(completed$region) == 5)
stopifnot(attr(imp, "labels")[["body.mass"]] == "body mass")
fits <- sapply(1:3, function(k) coef(glm(y ~ region + dose, quasibinomial, mice::complete(imp, k), w, time == 2)))
ours <- subset(read.csv("pooled.csv"), method == "latent")$estimate
stopifnot(abs(rowMeans(fits) - ours) < 1e-6)
"""


def test_r_evaluates_no_name_or_level_and_gets_our_estimates(folder):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(mice)"], capture_output=True).returncode
    ):
        pytest.skip("R with mice is not installed")
    (folder / "check.R").write_text(CHECK)
    done = subprocess.run(["Rscript", "check.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
