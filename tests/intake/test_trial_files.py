"""Trial and registry files, read and exported as their owners saved them. The files are simulated."""

import shutil
import subprocess

import pandas as pd
import pytest
from support import ROOT, case, cli, rows

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

FILES = ROOT / "tests" / "cases" / "files"


def read(file, **data):
    name, _, study = file.partition("/")
    return read_dataset(load_study(overlay(case(f"files/{name}", study or "study"), {"data": data})))


def codes(dataset):
    return {event.code for event in dataset.events}


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("actual-days-under-limit/s", "data.windows"),
        ("adam-anl01fl-no-row-filter", "data.rows"),
        ("ids-repeat-across-sites", "'site'"),
        ("level-count-message/s", "and 172 more"),
        ("wide-score-init", "data.cut"),
        ("window-choice-same-day", "112"),
    ],
)
def test_a_refusal_names_the_remedy(file, words):
    with pytest.raises(gaussmi.InputError, match=words):
        read(file)


def test_rows_empties_cells_and_keeps_every_subject():
    frame = pd.read_csv(FILES / "adam-where-drops-dropouts" / "data.csv")
    assert "where_varies" in codes(read("adam-where-drops-dropouts"))
    assert "rows_already_filled" in codes(read("adam-where-drops-dropouts", where=None))
    dataset = read("adam-where-drops-dropouts", where=None, rows={"DTYPE": [""], "ANL01FL": ["Y"]})
    assert dataset.n_subjects == frame.USUBJID.nunique()
    assert (~dataset["AVAL"].to_impute).sum() == (frame.DTYPE.isna() & (frame.ANL01FL == "Y")).sum()


def test_an_id_of_two_columns():
    result = gaussmi.analyze(overlay(case("files/ids-repeat-across-sites"), {"data": {"id": ["site", "id"]}}))
    assert rows(result, "available").loc["arm:week", ["estimate", "std_error"]].tolist() == pytest.approx(
        [0.0184, 0.0356], abs=1e-4
    )


def test_redcap_events_of_two_arms_are_one_visit():
    dataset = read("redcap-id-time-swapped", covariates=["redcap_arm", "sex"])
    assert dataset.time.levels == ("1", "2") and dataset["redcap_arm"].levels == ("1", "2")


@pytest.mark.parametrize(
    "file",
    [
        *("csv-null-token/s", "rds-posixct/s", "rds-scale-column/s"),
        *("rds-scale-column/addna", "xpt-latin1/s", "xpt-latin1/latin-1"),
    ],
)
def test_a_sound_file_is_read(file):
    dataset = read(file)
    assert len(dataset["arm"].levels) == 2 and dataset.n_visits > 1


def test_a_stata_file_is_read_from_memory():
    assert read("pyreadstat-lower-bound/s", levels=["a_little", "moderate", "very"]).n_visits > 1


def test_unused_r_columns_do_not_matter():
    assert read("init-unused-list-column").n_visits > 1 and read("rda-many-columns-slow").n_visits > 1


def test_havens_missing_values_act_as_spsss_do():
    assert [read(f"rds-user-missing/{form}")["y"].to_impute.sum() for form in ("rds", "sav")] == [21, 21]


def test_labels_that_differ_by_a_slip_are_warned_of():
    assert "levels_alike" in codes(read("near-duplicate-labels/s"))


def test_the_library_keeps_the_order_of_levels():
    assert list(gaussmi.impute(case("files/library-loses-level-order"))[0].THERAPY.cat.categories) == [
        "PLACEBO",
        "DRUG",
    ]


def test_exports_keep_types_names_and_text(tmp_path):
    cli("run", FILES / "nominal-codes-export/parquet.yaml", "--out", tmp_path / "a", "--export", "stata")
    assert pd.read_parquet(tmp_path / "a/fcs/completed.parquet").site.nunique() == 3
    output = cli("run", FILES / "non-latin-pdf-stata/s.yaml", "--out", tmp_path / "b", "--export", "stata")
    assert "font cannot draw" in output and "年龄" in pd.read_stata(tmp_path / "b/latent/export/stata.dta")
    cli("run", FILES / "stata-carried-text/s.yaml", "--out", tmp_path / "c", "--export", "stata")
    stata = pd.read_stata(tmp_path / "c/latent/export/stata.dta", convert_categoricals=False)
    assert set(stata.seen) >= set(pd.read_csv(FILES / "stata-carried-text/t.csv").seen.dropna())


def test_r_gets_our_coefficients_from_the_export(tmp_path):
    cli("run", FILES / "mice-level-order/s.yaml", "--out", tmp_path)
    script = (tmp_path / "fcs/export/mice.R").read_text()
    assert 'c("none", "mild", "severe"), ordered = TRUE' in script and 'c("placebo", "drug"), ordered = FALSE' in script
    recipe = 'source("fcs/export/mice.R"); cat(rowMeans(sapply(with(imp, MASS::polr(y ~ arm + week))$analyses, coef)))'
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(mice)"], check=False).returncode:
        pytest.skip("the loader was checked as text; running it needs R with mice")
    done = subprocess.run(["Rscript", "-e", recipe], cwd=tmp_path, capture_output=True, text=True, check=True)
    ours = rows(pd.read_csv(tmp_path / "pooled.csv"), "fcs").estimate
    assert list(map(float, done.stdout.split())) == pytest.approx(ours[["arm[T.drug]", "week"]].tolist(), abs=1e-3)
