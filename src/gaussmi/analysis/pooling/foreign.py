"""Results of statsmodels, or anything shaped like them, as fits that can be pooled."""

from typing import Any

import numpy as np

from gaussmi.core.errors import InputError
from gaussmi.core.model_fit import Fit, TermKind, failed_fit

CERTAIN = 1e-8  # a fitted probability this near 0 or 1 is the mark of separation


def _failure(result: Any) -> str:
    model = getattr(result, "model", None)
    if not getattr(result, "converged", True) or not getattr(result, "mle_retvals", {}).get("converged", True):
        return "the fit did not converge"
    if type(getattr(model, "family", model)).__name__ in ("Binomial", "Logit", "Probit"):
        fitted = np.asarray(result.predict())
        if np.minimum(fitted, 1 - fitted).min() < CERTAIN:
            return "fitted probabilities of 0 or 1 occurred (separation)"
    return ""


def _clusters(result: Any) -> int | None:
    """Return the number of clusters behind a cluster-robust covariance; of two clusterings, the coarser."""
    groups = (getattr(result, "cov_kwds", None) or {}).get("groups")
    if groups is None:
        return None
    codes = np.asarray(groups)
    return min(len(set(column.tolist())) for column in codes.reshape(len(codes), -1).T)


def as_fit(result: Any, complete_df: float | None) -> Fit:
    """Read `params` and `cov_params()`. For clustered models the default df is subjects - parameters."""
    if not hasattr(result, "params") or not hasattr(result, "cov_params"):
        raise InputError(
            f"Cannot pool a {type(result).__name__}: it has no params and cov_params(). Call .fit() first."
        )
    estimates, covariance = (np.asarray(result.params, dtype=float), np.asarray(result.cov_params(), dtype=float))
    if estimates.ndim > 1:
        raise InputError("Cannot pool a model whose params form a matrix. Fit each equation on its own.")
    model = getattr(result, "model", None)
    names = getattr(result.params, "index", None)
    names = names if hasattr(names, "__len__") else getattr(model, "exog_names", None)
    if names is None or len(names) != len(estimates):
        names = [f"x{k + 1}" for k in range(len(estimates))]
    terms = tuple(map(str, names))
    kinds: tuple[TermKind, ...] = tuple("coefficient" for _ in terms)
    if failure := _failure(result) or ("" if np.isfinite(estimates).all() else "an estimate is not finite"):
        return failed_fit(terms, kinds, failure)
    if complete_df is None:
        subjects = getattr(model, "num_group", None) or getattr(model, "n_groups", None) or _clusters(result)
        complete_df = max(subjects - len(terms), 1) if subjects else getattr(result, "df_resid", np.inf)
    return Fit(terms, kinds, estimates, covariance, float(complete_df))
