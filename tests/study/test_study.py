"""Study files and formulas."""

import formulaic
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fit_available, study, trial

from gaussmi import InputError
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.loading import load_study

TEXT = """\
data:
  path: données.csv
  id: id
  time: time
  outcome: y
  levels: [no, yes]
imputation:
  methods: [fcs]
"""


def load(tmp_path, content):
    (tmp_path / "trial.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(tmp_path / "trial.yaml")


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("\n", "  \r\n\r\n"),
        "---\n# a title\n" + TEXT.replace("  ", "\N{NO-BREAK SPACE} "),
        TEXT.replace("[fcs]", "fcs\n  by:"),
    ],
)
def test_saved_forms_of_a_study_file(content, tmp_path):
    found = load(tmp_path, content)
    assert (found.name, found.data.levels, found.imputation.methods) == ("trial", ["no", "yes"], ["fcs"])
    assert found.data.path == str(tmp_path / "données.csv")


def test_labels_stay_as_typed(tmp_path):
    assert load(tmp_path, TEXT.replace("[no, yes]", "[None, off, 01, 1e3, null]")).data.levels == [
        "None",
        "off",
        "01",
        "1e3",
        "null",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("methods:", "method:", "line 8: imputation: unknown key 'method'. Did you mean 'methods'?"),
        ("fcs", "fsc", "there is no method 'fsc'. Did you mean 'fcs'?"),
        (
            "[fcs]",
            "[fcs]\n  n_imputations: 1000000",
            "line 9: imputation.n_imputations: Input should be less than or equal to 10000",
        ),
        ("  id: id\n", "", "`id` is required"),
        ("  id: id\n", "  id: id\n  id: other\n", "line 4: the key 'id' appears twice"),
        ("  id", "\tid", "line 3: this is not valid YAML .*not tabs"),
        (
            "imputation:",
            "analyses: [{formula: y ~ x, association: ar}]\nimputation:",
            r"analyses\[1\].association: .*Did you mean 'ar1'",
        ),
        ("imputation:", "analyses: [{formula: z ~ x}]\nimputation:", "left side of 'z ~ x' must be the outcome"),
        (
            "imputation:",
            "analyses: [{formula: y ~ x, random: 1 + x}]\nimputation:",
            "`random` does not apply to model: gee",
        ),
        (
            "imputation:",
            "sensitivity: [{name: j, assumption: copy_reference, group: a, reference: 0}]\nimputation:",
            "draws of latent",
        ),
        ("imputation:", "a: &a [*a]\nimputation:", "nests or repeats too much"),
        (
            "imputation:",
            "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(9)) + "imputation:",
            "repeats too much",
        ),
        ("[fcs]", "[" * 3000, "nests"),
        ("[fcs]", "[fcs]\n#" + "x" * 1_000_000, "is over 1,000,000 bytes"),
    ],
    ids=range(14),
)
def test_a_bad_study_names_the_place_and_the_cause(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"trial.yaml.*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    "right",
    [
        "__import__(arm)",
        "I(arm.__class__())",
        "eval(arm)",
        "I([arm for arm in arm])",
        "{arm}",
        "C(arm, open)",
        "I('a')",
        "arm; time",
        "I(arm * 9^9^9)",
        "poly(time, 999)",
        "bs(time, df=log(arm))",
        "I(lambda: arm)",
        "arm | time",
        "arm^2",
        "`log`(arm)",
        "I(arm[0])",
        "(" * 900 + "arm",
        "*".join(f"x{k}" for k in range(12)),
    ],
    ids=range(18),
)
def test_a_formula_can_run_no_other_code(right):
    with pytest.raises(InputError, match="the formula"):
        parse(f"y ~ {right}")


@pytest.mark.parametrize(
    "right",
    [
        "arm * C(time)",
        "(arm + x):time - 1",
        "poly(x, 2) + log(time + 1)",
        "bs(x, df=4) + site",
        "`a b`:exp(x) + I(x / 2)",
    ],
)
def test_terms_and_values_are_formulaics(right):
    frame = trial(missing=0).assign(x=lambda d: np.sin(d.id), site=lambda d: (d.id % 3).map("s{}".format))
    frame["a b"] = frame.id % 5
    expected = formulaic.model_matrix(right, frame)
    checked = load_study(study(formula=f"y ~ {right}"))
    prepared = prepare(checked, read_dataset(checked, frame))
    design = prepared.designs["main"][0].design
    assert design.terms == tuple(expected.columns)
    assert design.fixed[design.profile[prepared.dataset.id_order]].reshape(expected.shape) == pytest.approx(
        expected.to_numpy()
    )


def test_a_caret_is_a_power():
    frame = trial().assign(square=lambda d: 2 * d.time**2)
    assert fit_available(frame, "y ~ I(2 * time^2)").estimates == pytest.approx(
        fit_available(frame, "y ~ square").estimates
    )


def test_a_term_that_is_not_finite_says_where():
    with pytest.raises(InputError, match=r"log\(time\) is not a finite number where time = 0"):
        fit_available(trial(), "y ~ log(time)")


WORDS = st.sampled_from(
    ["id", "time", "y", "arm", "0", "1", "-1", "latent", "mixed", "delta", "y ~ arm", "1 + time", "nominal", "", "nan"]
)
KEYS = {
    "data": [
        "id",
        "time",
        "outcome",
        "covariates",
        "levels",
        "columns",
        "variables",
        "types",
        "carry",
        "missing",
        "visits",
        "where",
        "cut",
        "windows",
        "asked_if",
        "terminal",
        "monotone_only",
    ],
    "imputation": ["methods", "by", "seed", "latent", "n_imputations"],
    "analysis": ["model", "formula", "random", "by", "variables", "marginal", "contrasts"],
}
VALUES = st.recursive(
    WORDS | st.integers(-2, 3) | st.none() | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(WORDS | st.sampled_from(["group", "predictors", "min"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.sampled_from([(section, key) for section, keys in KEYS.items() for key in keys]), VALUES),
        min_size=1,
        max_size=2,
    )
)
def test_a_generated_study_is_prepared_or_is_an_input_error(changes):
    content = study()
    for (section, key), value in changes:
        (content["analyses"][0] if section == "analysis" else content[section])[key] = value
    try:
        checked = load_study(content)
        prepared = prepare(checked, read_dataset(checked, trial(n=30)))
    except InputError:
        return
    assert len(prepared.panel.values) == prepared.dataset.n_subjects


@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.text(alphabet="{}[]:,&*!|>-?'\"\n\t #<a\0", max_size=5))
def test_a_damaged_study_file_loads_or_is_an_input_error(tmp_path_factory, place, insertion):
    try:
        found = load(tmp_path_factory.mktemp("study"), TEXT[:place] + insertion + TEXT[place:])
    except InputError:
        return
    assert found.data.outcome
