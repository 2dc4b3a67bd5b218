"""Every number that one probe study gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mutants.probes import Probe


@dataclass(frozen=True)
class Reading:
    numbers: pd.Series  # each labelled by its method, its row and its column, in that order
    imputations: pd.Series  # random projections of the completed data, which move if any cell does


def _labelled(table: pd.DataFrame, title: str) -> dict[str, float]:
    values = table.select_dtypes("number")
    words = table.drop(columns=values.columns)
    words = words[sorted(words, key=lambda column: column != "method")]
    numbers = {}
    seen = []
    for row, own in zip(words.to_numpy(), values.to_numpy(float), strict=True):
        label = " ".join(word for word in row if isinstance(word, str))
        seen.append(label)
        place = f"{label} ({title} {seen.count(label)})"  # a grid's rows have the same words
        numbers |= {f"{place} {column}": value for column, value in zip(values, own, strict=True)}
    return numbers


def _projection(frame: pd.DataFrame) -> float:
    cells = frame.select_dtypes("number").fillna(0).to_numpy(float).ravel()
    return float(cells @ np.random.default_rng(0).standard_normal(len(cells)))


def read(probe: Probe, seed: int) -> Reading:
    import gaussmi  # not before a mutant is planted

    content = probe.study | {"imputation": probe.study["imputation"] | {"seed": seed}}
    result = gaussmi.analyze(content, data=probe.frame)
    numbers = {}
    for title in ("pooled", "joint_tests", "complete_cases", "tipping_points"):
        numbers |= _labelled(getattr(result, title), title)
    if probe.refit:
        numbers |= _labelled(gaussmi.pool(map(probe.refit, result.imputations())), "refitted")
    projections = [
        _projection(one) for method in content["imputation"]["methods"] for one in result.imputations(method)
    ]
    return Reading(pd.Series(numbers), pd.Series(projections))
