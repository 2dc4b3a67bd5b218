"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import counted
from gaussmi.core.safe_text import looks_like_formula

KEYS = ["scenario", "method", "analysis", "term"]
MEASURES = ("estimate", "bias", "standardized_bias", "relative_bias", "rmse", "coverage", "width")
COLUMNS = [
    *KEYS,
    *("target", "truth", "replicates", "failed", "warned"),
    *(name for measure in MEASURES for name in (measure, f"{measure}_mcse")),
]


def read_tables(paths: Iterable[str]) -> pd.DataFrame:
    """Read and join CSV files that a simulation wrote."""

    def unescaped(cell: str) -> str:
        return cell[1:] if cell.startswith("'") and looks_like_formula(cell[1:]) else cell

    text = dict.fromkeys([*KEYS, "warnings", "failure"], unescaped)
    tables = [pd.read_csv(path, converters=text) for path in paths]
    return pd.concat(tables, ignore_index=True).fillna({"warnings": "", "failure": ""})


def tally_events(replicates: pd.DataFrame) -> pd.DataFrame:
    """Count the replicates with each kind of failure or warning, in the columns of events.csv."""
    rows = []
    for column, verb, level in (("failure", "gave no estimate", "warning"), ("warnings", "carried a warning", "note")):
        marked = replicates[replicates[column] != ""].groupby(["scenario", "method", column], sort=False)
        for key, part in marked:
            scenario, method, cause = map(str, key)
            what = f"{counted(part['replicate'].nunique(), 'replicate')} {verb}: {cause}."
            rows.append(("replicate", method, what, scenario, level, f"replicate_{column}"))
    return pd.DataFrame(rows, columns=["stage", "method", "what", "where", "level", "code"])


def performance(estimate: Floats, low: Floats, high: Floats, target: Floats) -> dict[str, float]:
    """Score replicates against their targets. Standardized and relative bias and coverage are percentages."""
    n, error = len(estimate), estimate - target
    if n < 2:
        return {}

    def averaged(name: str, values: Floats) -> dict[str, float]:
        return {name: values.mean(), f"{name}_mcse": values.std(ddof=1) / np.sqrt(n)}

    truth, rmse, covered = (target.mean(), np.sqrt((error**2).mean()), ((low <= target) & (target <= high)).mean())
    with np.errstate(divide="ignore", invalid="ignore"):
        standardized = error.mean() / error.std(ddof=1)
        return {
            "truth": truth,
            **averaged("estimate", estimate),
            **averaged("bias", error),
            "standardized_bias": 100 * standardized,
            "standardized_bias_mcse": 100 * np.sqrt(1 / n + standardized**2 / (2 * (n - 1))),
            **averaged("relative_bias", 100 * error / (truth if abs(truth) > 1e-4 else np.nan)),
            "rmse": rmse,
            "rmse_mcse": (error**2).std(ddof=1) / np.sqrt(n) / (2 * rmse),
            "coverage": 100 * covered,
            "coverage_mcse": 100 * np.sqrt(covered * (1 - covered) / n),
            **averaged("width", high - low),
        }


def shortfalls(measures: pd.DataFrame) -> tuple[Bools, Bools]:
    """Return the rows whose bias, and those whose under-coverage, is beyond three Monte Carlo errors.

    A bias must also be at least 30% of the estimate's SD; a smaller one hardly affects an interval.
    """
    bias, n = measures["standardized_bias"].abs(), measures["replicates"] - measures["failed"]
    biased = (bias >= 30) & (bias > 3 * measures["standardized_bias_mcse"])
    return biased.to_numpy(), (measures["coverage"] < 95 - 300 * np.sqrt(0.95 * 0.05 / n)).to_numpy()


def score(replicates: pd.DataFrame, targets: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Return the measures of each scenario, method and term against each of that scenario's targets."""
    rows = []
    for key, part in replicates.groupby(KEYS, sort=False):
        for target in targets[str(key[0])]:
            numbers = part[["estimate", "conf_low", "conf_high", target]].dropna().to_numpy(dtype=float)
            counts = {
                "replicates": len(part),
                "failed": len(part) - len(numbers),
                "warned": int((part["warnings"] != "").sum()),
            }
            rows.append({**dict(zip(KEYS, key, strict=True)), "target": target, **counts, **performance(*numbers.T)})
    return pd.DataFrame(rows, columns=COLUMNS)
