import gzip
from dataclasses import replace
from hashlib import sha256
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from threading import Thread

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from support import cli, real, shared, study, trial

import gaussmi
from gaussmi import InputError
from gaussmi.intake import downloads
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.outputs.tables.typed import long_frame
from gaussmi.study.loading import load_study

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"trial": frame}),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
}


def numbers(content, frame=None):
    return gaussmi.analyze(content, data=frame).pooled.drop(columns="term")


@pytest.mark.parametrize("extension", WRITERS)
def test_every_format_gives_the_same_table(extension, tmp_path):
    path = tmp_path / f"trial.{extension}"
    WRITERS[extension](trial(), path)
    pd.testing.assert_frame_equal(
        numbers(study(["fcs"], data={"path": path})), numbers(study(["fcs"]), trial()), check_exact=True
    )


@pytest.mark.parametrize("extension", ["dta", "sav"])
def test_value_labels_and_the_formats_own_missing_codes(extension, tmp_path):
    frame, path = trial(cuts=(-0.5, 0.5)), tmp_path / f"labelled.{extension}"
    labels = {"variable_value_labels": {"y": {0: "none", 1: "mild", 2: "bad"}, "arm": {0: "placebo", 1: "drug"}}}
    if extension == "sav":
        pyreadstat.write_sav(frame.fillna(-1), path, missing_ranges={"y": [-1]}, **labels)
    else:
        pyreadstat.write_dta(
            frame.assign(y=frame.y.astype(object).fillna("a")), path, missing_user_values={"y": ["a"]}, **labels
        )
    pooled = gaussmi.analyze(study(["fcs"], data={"path": path})).pooled
    assert {"arm[T.drug]", "threshold[none|mild]", "threshold[mild|bad]"} <= set(pooled.term)
    pd.testing.assert_frame_equal(pooled.drop(columns="term"), numbers(study(["fcs"]), frame))


def test_rs_factors_dates_labels_and_missing_values():
    data = {
        "path": Path(__file__).parent / "files" / "factor.rds",
        "windows": {0: [0, 0], 4: [20, 35]},
        "covariates": ["smoker", "age", "site", "arm"],
    }
    dataset = read_dataset(load_study(study(data=data)))
    assert (dataset["y"].levels, dataset["arm"].levels) == (("none", "mild", "bad"), ("placebo", "drug"))
    assert long_frame(dataset).to_csv(index=False, float_format="%g").splitlines()[1:5] == [
        "01,0,True,,é,placebo,none",
        "01,4,True,,é,placebo,",
        "02,0,,41,,drug,bad",
        "02,4,,41,,drug,mild",
    ]


MUSCATINE = {"time": "occasion", "covariates": ["gender", "age"]}
REAL_FILES = {
    "muscatine/muscatine.csv": MUSCATINE | {"outcome": "obese", "levels": {"gender": ["M", "F"]}},
    "muscatine/muscatine.dta": MUSCATINE,
    "muscatine/muscatine.sas7bdat": MUSCATINE,
    "muscatine/muscatine-data.txt": MUSCATINE | {"names": ["id", "gender", "base", "age", "occasion", "y"]},
    "muscatine/muscatine_wide.csv": {
        "columns": {f"obese{k}": k for k in (1, 2, 3)},
        "covariates": ["gender", "base_age"],
        "levels": {"gender": ["M", "F"]},
    },
    "amenorrhea/amenorrhea.dta": {"covariates": ["trt"]},
    "amenorrhea/amenorrhea.sas7bdat": {"covariates": ["trt"]},
    "amenorrhea/amenorrhea-data.txt": {"covariates": ["dose"], "names": ["id", "dose", "time", "y"]},
    "smoking/SmkStudy_Covariates.dat": {
        "covariates": ["group", "race", "tv", "manual"],
        "names": ["id", "y", "time", "group", "group_time", "race", "tv", "manual"],
    },
}


@pytest.mark.parametrize("file", REAL_FILES)
def test_real_files_give_the_clean_csvs_table(file):
    def of(frame=None, **data):
        # The age at baseline would get a learnt prior, and the age at each visit would not.
        content = study(["fcs"], 3, data=data, imputation={"shrink": []})
        roles = content["data"]
        return numbers(
            content | {"analyses": [{"formula": f"{roles['outcome']} ~ {roles['covariates'][0]} * {roles['time']}"}]},
            frame,
        )

    frame, _, covariates = real(file.partition("/")[0])
    pd.testing.assert_frame_equal(
        of(path=shared(file), **REAL_FILES[file]), of(frame, covariates=covariates), check_exact=True
    )


@pytest.mark.parametrize(
    ("column", "remedy"), [("time", "limit is 400 visits.*data.windows"), ("y", "limit is 30.*data.cut")]
)
def test_a_continuous_column_as_time_or_outcome_is_refused(column, remedy):
    frame = trial(n=20_000)
    with pytest.raises(InputError, match=remedy):
        gaussmi.analyze(study(), data=frame.assign(**{column: np.linspace(0, 1, len(frame))}))


def test_files_that_would_unpack_too_far_are_refused(tmp_path):
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(bytes(70_000_000)))
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "id", "stray"
    book.save(tmp_path / "vast.xlsx")
    for file, cause in (("packed.csv.gz", "unpacks to over"), ("vast.xlsx", "Delete stray cells")):
        with pytest.raises(InputError, match=cause):
            gaussmi.analyze(study(data={"path": tmp_path / file}))


def test_download_checks_the_digest_and_stores_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "good").write_bytes(b"the data")
    (tmp_path / "bad").write_bytes(b"other data")
    monkeypatch.setenv("GAUSSMI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    source = replace(downloads.SOURCES["schizophrenia"], sha256=sha256(b"the data").hexdigest())
    with HTTPServer(("127.0.0.1", 0), lambda *given: SimpleHTTPRequestHandler(*given, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, daemon=True).start()

        def fetch(name):
            monkeypatch.setitem(
                downloads.SOURCES, "schizophrenia", replace(source, url=f"http://127.0.0.1:{server.server_port}/{name}")
            )
            return downloads.download("schizophrenia")

        try:
            with pytest.raises(InputError, match="SHA-256"):
                fetch("bad")
            with pytest.raises(ConnectionError, match="--from FILE"):
                fetch("absent")
            assert not (tmp_path / "cache").exists()
            assert fetch("good").read_bytes() == b"the data"
        finally:
            server.shutdown()
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["schizophrenia.rda"]


def test_an_example_without_its_data_gives_the_one_command(tmp_path, monkeypatch):
    monkeypatch.setenv("GAUSSMI_CACHE", str(tmp_path / "cache"))
    assert "gaussmi download schizophrenia" in cli("run", "--example", "schizophrenia", cwd=tmp_path, status=2)
    assert not list(tmp_path.iterdir())


def test_value_labels_that_would_mislead_are_refused(tmp_path):
    path = tmp_path / "encoded.dta"
    pyreadstat.write_dta(trial(), path, variable_value_labels={"time": {0: "Week 0", 1: "Week 12", 2: "Week 4"}})
    with pytest.raises(InputError, match="order of the visits"):
        read_dataset(load_study(study(data={"path": path})))
    visits = ["Week 0", "Week 4", "Week 12"]
    found = long_frame(read_dataset(load_study(study(data={"path": path, "visits": visits}))))
    assert np.array_equal(found.query("time == 'Week 12'").y, trial().query("time == 1").y, equal_nan=True)

    labels = {"y0": {1: "no", 2: "yes"}, "y1": {1: "yes", 2: "no"}}
    pyreadstat.write_dta(
        pd.DataFrame({"id": [1, 2], "arm": [0, 1], "y0": [1, 2], "y1": [1, 2]}), path, variable_value_labels=labels
    )
    with pytest.raises(InputError, match="labelled 'no' in 'y0', but 'yes' at another visit"):
        read_dataset(load_study(study(data={"path": path, "columns": {"y0": 0, "y1": 1}})))


def test_single_precision_scores_fall_on_the_right_side_of_a_cut(tmp_path):
    frame = trial(missing=0)
    frame.assign(y=np.where(frame.y, 2.1, 1.5).astype(np.float32)).to_stata(tmp_path / "float.dta")
    found = long_frame(read_dataset(load_study(study(data={"path": tmp_path / "float.dta", "cut": [2.1]}))))
    assert found.y.tolist() == (frame.y + 1).tolist()
