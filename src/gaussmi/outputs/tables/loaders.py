"""Scripts that read an export with the study's types, level order and reference levels.

A user's names and labels appear only inside string literals, escaped for each language, or reduced to letters, digits
and underscores. mice pastes a column's name into formulas, so it is given syntactic names alone.
"""

import re
from collections.abc import Iterable

from gaussmi.core.dataset import Column, Dataset, number_text
from gaussmi.core.safe_text import looks_like_formula
from gaussmi.outputs.tables.long import id_name, long_columns

STATA_CODE = re.compile(r"0|[1-9][0-9]{0,14}")  # a level that stata.dta holds as its own number
STATA_RESERVED = re.compile(r"byte|double|float|if|in|int|long|str[0-9L]*|using|with")


def _legal_names(names: Iterable[str], illegal: str, fixed: dict[str, str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        base = fixed.get(name) or re.sub(illegal, "_", name)[:28]
        base = base if name in fixed or (base[0].isalpha() and not STATA_RESERVED.fullmatch(base)) else f"v{base}"
        used = {one.casefold() for one in taken}
        taken.append(next(new for new in (base, *(f"{base}_{k}" for k in range(2, 999))) if new.casefold() not in used))
    return taken


def stata_names(names: Iterable[str]) -> list[str]:
    """Return distinct names that Stata accepts; `.imp` and `.id` become `imp` and `row`."""
    return _legal_names(names, r"\W|[\u00aa-\u00bf]", {".imp": "imp", ".id": "row"})


def _columns(dataset: Dataset, keeps_levels: bool) -> list[tuple[str, bool, Column | None]]:
    """Return each exported column's name, whether it is text, and the column if it is a factor."""
    found = []
    for own in long_columns(dataset, dataset.id_order[:1], keeps_levels=keeps_levels):
        column = dataset.named.get(own.name)
        is_scale = column and keeps_levels and column.role in ("outcome", "derived") and column.kind == "ordinal"
        found.append((own.name, bool(own.labels), column if own.kind or is_scale else None))
    return found


def _as_written(text: str) -> str:
    return f"'{text}" if looks_like_formula(text) else text


def _r_character(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{{{ord(character) or ord(' '):x}}}"  # R has no NUL


def _r_strings(texts: Iterable[str]) -> str:
    quoted = ('"' + "".join(map(_r_character, text)) + '"' for text in texts)
    return f"c({', '.join(quoted)})"


def r_missing(dataset: Dataset) -> str:
    """Return how mice.csv spells a missing value: as R does, unless some label is spelled so."""
    has_na = "NA" in dataset.ids or any("NA" in column.levels for column in dataset.named.values())
    return "" if has_na else "NA"


def r_loader(dataset: Dataset, keeps_levels: bool) -> str:
    columns = _columns(dataset, keeps_levels)
    classes = [
        "integer",
        "integer",
        *("character" if is_text or column else "numeric" for _, is_text, column in columns),
    ]
    lines = [
        "# Reads mice.csv with the study's types and level order. Each factor's first level is its reference.",
        '#   source("mice.R", encoding = "UTF-8")   gives `imp`, a mids object, and `completed`, the stacked data',
        "completed <- local({",
        "  sourced <- unlist(lapply(sys.frames(), function(frame) if (is.character(frame$ofile)) frame$ofile))",
        '  script <- c(rev(sourced), sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), "mice.R")',
        '  path <- Find(file.exists, file.path(dirname(script), "mice.csv"))',
        f'  d <- read.csv(path, encoding = "UTF-8", na.strings = "{r_missing(dataset)}", check.names = FALSE,',
        f"                colClasses = {_r_strings(classes)})",
        f"  names(d) <- {_r_strings(['.imp', '.id', *(name for name, _, _ in columns)])}",
    ]
    for k, (_, _, column) in enumerate(columns, 3):
        if column:
            is_ordered = column.role in ("outcome", "derived") and column.kind == "ordinal"
            written = map(number_text, column.numbers) if column.numbers else map(_as_written, column.levels)
            lines.append(
                f"  d[[{k}]] <- factor(d[[{k}]], {_r_strings(written)}, {_r_strings(column.levels)}, "
                f"ordered = {str(is_ordered).upper()})"
            )
    lines += [
        "  d",
        "})",
        '# In `imp` the names are syntactic, as make.names() gives them; attr(imp, "labels") has the originals.',
        "imp <- local({",
        '  safe <- make.names(sub("^[.][.]", "X..", names(completed)), unique = TRUE)',
        "  mids <- suppressWarnings(mice::as.mids(stats::setNames(completed, safe)))",
        "  structure(mids, labels = stats::setNames(names(completed), safe)[-(1:2)])",
        "})",
    ]
    return "\n".join(lines) + "\n"


def _stata_design(dataset: Dataset, names: dict[str, str]) -> list[str]:
    """Declare the sampling. With no clusters the subject is the unit, since it has a row for each visit."""
    if not dataset.sampling:
        return []
    column = {key: names.get(name) for key, name in dataset.sampling.columns}
    unit = column.get("cluster") or names.get(id_name(dataset), "_n")
    weight = f" [pweight = {column['weights']}]" if "weights" in column else ""
    strata = f", strata({column['strata']}) singleunit(centered)" if "strata" in column else ""
    return ["* The sampling design. Use it with: mi estimate: svy:", f"mi svyset {unit}{weight}{strata}"]


def stata_loader(dataset: Dataset, keeps_levels: bool) -> str:
    columns = _columns(dataset, keeps_levels)
    names = dict(
        zip(
            (name for name, _, _ in columns),
            stata_names([".imp", ".id", *(name for name, _, _ in columns)])[2:],
            strict=True,
        )
    )
    filled = [
        names[c.name] for c in dataset.columns if c.role != "carried" and (c.to_impute.any() or c.role == "derived")
    ]
    lines = [
        "* Reads stata.dta as multiply imputed data. Run it in this folder, and then use: mi estimate",
        'use "stata.dta", clear',
        f"mi import flong, m(imp) id(row){f' imputed({chr(32).join(filled)})' if filled else ''} clear",
    ]
    for name, is_text, column in columns:
        if (
            column
            and is_text
            and column.kind == "nominal"
            and all(STATA_CODE.fullmatch(level) for level in column.levels)
        ):
            lines.append(f"mi fvset base {column.levels[0]} {names[name]}")
    lines.append("* Labelled levels are coded from 0 in the study's order, so i.NAME has the study's reference.")
    return "\n".join([*lines, *_stata_design(dataset, names), ""])


def _sas_string(text: str) -> str:
    return "'" + " ".join(text.splitlines()).replace("'", "''") + "'"


def sas_loader(dataset: Dataset, keeps_levels: bool) -> str:
    columns = _columns(dataset, keeps_levels)
    keys = {"_Imputation_": "_Imputation_", "_Row_": "_Row_"}
    names = _legal_names([*keys, *(name for name, _, _ in columns)], r"[^A-Za-z0-9_]", keys)[2:]
    formats, reads, uses = [], [], []
    for k, (new, (name, is_text, column)) in enumerate(zip(names, columns, strict=True)):
        uses.append(f"  label {new} = {_sas_string(name)};")
        if column and is_text:
            codes = " ".join(f"{_sas_string(_as_written(level))} = {code}" for code, level in enumerate(column.levels))
            labels = " ".join(f"{code} = {_sas_string(level)}" for code, level in enumerate(column.levels))
            formats += [f"  invalue read{k}_ {codes} other = .;", f"  value show{k}_ {labels};"]
            reads.append(f"{new} :read{k}_200.")
            uses.append(f"  format {new} show{k}_.;")
        else:
            reads.append(f"{new} :$200." if is_text else new)
    lines = [
        # The mark at the start is how SAS knows a program's encoding.
        "\N{BYTE ORDER MARK}/* This program and sas.csv are in UTF-8:  %include 'sas.sas' / encoding='utf-8';",
        "   Levels are coded from 0 in the study's order, so write",
        "   class ... / order=internal ref=first; and model the outcome with (descending order=internal).",
        "   Analyse by _Imputation_, then use proc mianalyze. */",
        *(["proc format;", *formats, "run;"] if formats else []),
        "data completed;",
        "  infile 'sas.csv' dsd firstobs=2 truncover encoding='utf-8';",
        f"  input _Imputation_ _Row_ {' '.join(reads)};",
        *uses,
        "run;",
    ]
    return "\n".join(lines) + "\n"


LOADERS = {"mice.R": r_loader, "stata.do": stata_loader, "sas.sas": sas_loader}
