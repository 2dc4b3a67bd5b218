"""Files as people save them give the clean file's data, or a message that names the cause."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import study, trial

from gaussmi import InputError
from gaussmi.core.dataset import label_key
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.outputs.tables.typed import long_frame
from gaussmi.study.loading import load_study

LEVELS = ["None", "léger", "sévère"]


def table(layout):
    """Return a clean table's cells and its data section."""
    frame = trial(n=24, cuts=(0,) if layout == "long" else (-0.3, 0.6))
    frame = frame.assign(id=frame.id.map("{:04d}".format), weight=60.25 + frame.id * 0.5)
    data = {"covariates": ["arm", "weight"]}
    if layout == "long":
        frame["y"] = frame.y.map({0: "0", 1: "1"})
    else:
        frame["y"] = frame.y.map(dict(enumerate(LEVELS)))
        frame = frame.pivot(index=["id", "arm", "weight"], columns="time", values="y").add_prefix("y").reset_index()
        data |= {"columns": {"y0": 0, "y1": 1, "y2": 2}, "levels": LEVELS}
    return [list(frame.columns), *frame.astype(object).fillna("").astype(str).to_numpy().tolist()], data


def text(cells, delimiter=",", end="\n", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator=end, **options).writerows(cells)
    return buffer.getvalue()


def body(cells, change):
    return [cells[0], *([change(cell) for cell in row] for row in cells[1:])]


def read(path, content, **data):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return long_frame(read_dataset(load_study(study(formula=None, data={"path": path, **data}))))


CELL_FORMS = {
    "clean": lambda cells: cells,
    "titles": lambda cells: [["Trial export, final"], [], ["Printed today", "by", "us"], *cells],
    "blank rows": lambda cells: [cells[0], [], *cells[1:9], [""] * 5, *cells[9:], [], [" "]],
    "trailing separators": lambda cells: [[*row, "", ""] for row in cells],
    "header case": lambda cells: [[f" {name.upper()}\N{NO-BREAK SPACE}" for name in cells[0]], *cells[1:]],
    "stray spaces": lambda cells: body(cells, lambda cell: f" {cell} "),
    "upper case": lambda cells: body(cells, str.upper),
    "1.0": lambda cells: body(cells, lambda cell: f"{cell}.0" if cell in ("0", "1") else cell),
    **{
        code: lambda cells, code=code: body(cells, lambda cell: cell or code)
        for code in ("NA", "n/a", "#N/A", "NULL", ".")
    },
}
BYTE_FORMS = {
    **{
        name: lambda cells, name=name: text(cells).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman", "cp850")
    },
    "decimal commas": lambda cells: text(body(cells, lambda cell: cell.replace(".", ",")), ";"),
    "quoted decimal commas": lambda cells: text(body(cells, lambda cell: cell.replace(".", ","))),
    "sep line": lambda cells: "sep=;\r\n" + text(cells, ";", "\r\n"),
    "row names": lambda cells: text([cells[0], *([k, *row] for k, row in enumerate(cells[1:], 1))]),
    "tabs": lambda cells: text(cells, "\t"),
    "old Mac lines": lambda cells: text(cells, end="\r"),
    "all quoted": lambda cells: text(cells, quoting=csv.QUOTE_ALL),
    "whitespace": lambda cells: "\n".join("".join(f"{cell or '.':>9}" for cell in row) for row in cells),
    "gzip": lambda cells: gzip.compress(text(cells).encode()),
}
both_layouts = pytest.mark.parametrize("layout", ["long", "wide"])


@both_layouts
@pytest.mark.parametrize("form", [*CELL_FORMS, *BYTE_FORMS])
def test_text_forms_give_the_clean_data(layout, form, tmp_path):
    cells, data = table(layout)
    content = BYTE_FORMS[form](cells) if form in BYTE_FORMS else text(CELL_FORMS[form](cells))
    found = read(tmp_path / "saved.csv", content, **data)
    pd.testing.assert_frame_equal(found, read(tmp_path / "clean.csv", text(cells), **data))
    assert found.id[0] == "0001" and found.weight[0] == 60.75
    assert layout == "long" or "None" in set(found.y)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(
                [float(cell) if cell.replace(".", "", 1).isdigit() and cell[:2] != "00" else cell for cell in row]
            )
    book.save(path)
    return path


@both_layouts
@pytest.mark.parametrize("form", CELL_FORMS)
def test_workbook_forms_give_the_clean_data(layout, form, tmp_path):
    cells, data = table(layout)
    path = workbook(tmp_path / "saved.xlsx", {"Notes": [["read me"]], "Data": CELL_FORMS[form](cells)})
    pd.testing.assert_frame_equal(read(path, None, **data), read(tmp_path / "clean.csv", text(cells), **data))


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    cells, data = table("long")
    path = workbook(tmp_path / "two.xlsx", {"Old": cells[:31], "New": cells})
    with pytest.raises(InputError, match=r"several sheets \(Old, New\).*data\.sheet"):
        read(path, None, **data)
    assert len(read(path, None, sheet="new", **data)) == 72


@pytest.mark.parametrize("words", [("no", "yes"), ("N", "Y"), ("FALSE", "TRUE"), ("False", "1.0")])
def test_yes_and_no_in_any_spelling_and_case(words, tmp_path):
    cells, data = table("long")
    clean = read(tmp_path / "clean.csv", text(cells), **data)
    for k, row in enumerate(cells[1:]):
        row[3] = row[3] and (words[int(row[3])] if k % 4 else words[int(row[3])].swapcase())
    found = read(tmp_path / "words.csv", text(cells), **data)
    assert np.array_equal(found.y.map({words[0]: 0, words[1]: 1}), clean.y, equal_nan=True)


@pytest.mark.parametrize(("column", "code"), [(3, "-9"), (3, "9"), (3, "999"), (4, "999"), (4, "-99"), (3, "unknown")])
def test_a_code_that_looks_missing_gets_a_question(column, code, tmp_path):
    cells, data = table("long")
    for row in cells[4:7]:
        row[column] = code
    with pytest.raises(InputError, match=rf"line 5: .* holds \"?{code}\"?\. Does it mean missing\?.*data\.missing"):
        read(tmp_path / "coded.csv", text(cells), **data)
    assert read(tmp_path / "coded.csv", None, missing=[code], **data)[cells[0][column]][3:6].isna().all()
    if column == 4:
        assert read(tmp_path / "coded.csv", None, missing=[], **data).weight[3] == float(code)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["Total: 72 rows"], "line 74: has 1 cell where the table has 5 columns"),
        (["0099", "0", "1", "1", "70", "5"], "line 74: has 6 cells"),
        (["", "0", "1", "1", "70"], "line 74: 'id' is empty"),
        (["0099", "", "1", "1", "70"], "line 74: 'time' is empty"),
        (["0099", "0", "1", "1", "<50"], "line 74: 'weight' holds '<50'"),
        (["0099", "0", "1", "maybe", "70"], "line 74: 'y' holds 'maybe'"),
        (["id", "time", "arm", "y", "weight"], "line 74: repeats the header"),
    ],
)
def test_a_bad_row_is_named(row, cause, tmp_path):
    cells, data = table("long")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "bad.csv", text([*cells, row]), **data)


def test_an_ambiguous_decimal_mark_is_asked_about(tmp_path):
    cells, data = table("long")
    content = text([cells[0], *([*row[:4], f"1,{int(row[0]) + 200}"] for row in cells[1:])], "\t")
    with pytest.raises(InputError, match=r"1,201 could be a decimal mark.*data\.decimal"):
        read(tmp_path / "marks.tsv", content, **data)
    assert [read(tmp_path / "marks.tsv", None, decimal=mark, **data).weight[0] for mark in ",."] == [1.201, 1201]


def test_an_unclosed_quote_does_not_swallow_rows(tmp_path):
    lines = [f"{row},note" for row in text(table("long")[0]).splitlines()]
    lines[3], lines[9] = lines[3].replace("note", '"note'), lines[9].replace("note", 'note"')
    with pytest.raises(InputError, match=r"line 4: .*quote"):
        read(tmp_path / "quote.csv", "\n".join(lines))


@settings(max_examples=80)
@given(
    st.sampled_from(["long", "wide"]),
    st.lists(st.sampled_from(list(CELL_FORMS)[1:6]), unique=True, max_size=2).map(
        lambda forms: sorted(forms, key="titles".__eq__)
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.randoms(use_true_random=False),
)
def test_any_combination_of_forms_is_read_correctly(tmp_path_factory, layout, forms, delimiter, encoding, random):
    path, (cells, data) = tmp_path_factory.mktemp("forms") / "data.csv", table(layout)
    clean = read(path, text(cells), **data)
    cells = [cells[0], *random.sample(cells[1:], len(cells) - 1)]
    for form in forms:
        cells = CELL_FORMS[form](cells)
    pd.testing.assert_frame_equal(read(path, text(cells, delimiter).encode(encoding), **data), clean)


CELL = st.sampled_from(
    ["", "0", "1", "2", "NA", "-9", "1,5", "1e999", "yes", "x", '"', "\n", "inf", "٣", "1_0"]
) | st.text(max_size=4)


@settings(max_examples=250)
@given(st.lists(st.tuples(st.integers(0, 72), st.integers(0, 4), CELL), min_size=1, max_size=4))
def test_damaged_cells_give_an_input_error_or_leave_the_rest_as_it_was(tmp_path_factory, damage):
    path, (cells, data) = tmp_path_factory.mktemp("damage") / "data.csv", table("long")
    untouched = {(row[0], row[1]): row[3] for k, row in enumerate(cells) if k and k not in {at[0] for at in damage}}
    for row, column, value in damage:
        cells[row][column] = value
    try:
        found = read(path, text(cells, quoting=csv.QUOTE_ALL).encode(errors="replace"), **data)
    except InputError:
        return
    found = found.set_index(["id", found.time.map(lambda time: label_key(str(time)))]).y.replace(
        {"0": 0, "1": 1, "yes": 1}
    )
    assert all(np.isnan(found[key]) if not value else found[key] == int(value) for key, value in untouched.items())


@settings(max_examples=100)
@given(
    st.binary(max_size=200),
    st.sampled_from(["csv", "csv.gz", "xlsx", "dta", "sav", "sas7bdat", "xpt", "rds", "parquet"]),
    st.sampled_from([b"", b"PK\3\4", b"\x1f\x8b"]),
)
def test_arbitrary_bytes_are_an_input_error(tmp_path_factory, content, extension, signature):
    with pytest.raises(InputError):
        read(tmp_path_factory.mktemp("bytes") / f"data.{extension}", signature + content)
