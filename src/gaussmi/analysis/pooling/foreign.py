"""Results of another library, statsmodels or anything shaped like it, as fits that can be pooled."""

from typing import Any

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.errors import InputError
from gaussmi.core.model_fit import Fit, TermKind, failed_fit

CERTAIN = 1e-8  # a fitted probability this near 0 or 1 is the mark of separation
BINARY_MODELS = ("Binomial", "Logit", "Probit")  # statsmodels' names for a family or a model


def _term_names(result: Any, n_terms: int) -> tuple[str, ...]:
    """Return the labels of `params`, else the model's names for its columns, else x1, x2, ..."""
    names = getattr(result.params, "index", None)
    if not hasattr(names, "__len__"):  # an array has no index, and a list's is a method
        model = getattr(result, "model", None)
        names = getattr(model, "exog_names", None)
    if names is None or len(names) != n_terms:
        names = [f"x{k + 1}" for k in range(n_terms)]
    return tuple(map(str, names))


def _why_unsound(result: Any, estimates: Floats) -> str:
    """Return why a result must not be pooled, or nothing if it may be."""
    if not getattr(result, "converged", True) or not getattr(result, "mle_retvals", {}).get("converged", True):
        return "the fit did not converge"
    model = getattr(result, "model", None)
    family = getattr(model, "family", model)
    if type(family).__name__ in BINARY_MODELS:
        probabilities = np.asarray(result.predict())
        if np.minimum(probabilities, 1 - probabilities).min() < CERTAIN:
            return "fitted probabilities of 0 or 1 occurred (separation)"
    if not np.isfinite(estimates).all():
        return "an estimate is not finite"
    return ""


def _n_clusters(result: Any) -> int | None:
    """Return the number of clusters behind a cluster-robust covariance; of two clusterings, the coarser."""
    options = getattr(result, "cov_kwds", None) or {}
    groups = options.get("groups")
    if groups is None:
        return None
    codes = np.asarray(groups)
    clusterings = codes.reshape(len(codes), -1).T
    return min(len(set(clustering.tolist())) for clustering in clusterings)


def _default_df(result: Any, n_terms: int) -> float:
    """Return subjects - parameters for a clustered model, and else the residual degrees of freedom."""
    model = getattr(result, "model", None)
    # statsmodels counts the subjects in `num_group` for a GEE, and in `n_groups` for a mixed model.
    n_subjects = getattr(model, "num_group", None) or getattr(model, "n_groups", None) or _n_clusters(result)
    if n_subjects:
        return float(max(n_subjects - n_terms, 1))
    return float(getattr(result, "df_resid", np.inf))


def as_fit(result: Any, complete_df: float | None) -> Fit:
    """Read `params` and `cov_params()`. Every term counts as a coefficient, and so is pooled as it stands."""
    if not hasattr(result, "params") or not hasattr(result, "cov_params"):
        raise InputError(
            f"Cannot pool a {type(result).__name__}: it has no params and cov_params(). Call .fit() first."
        )
    estimates = np.asarray(result.params, dtype=float)
    covariance = np.asarray(result.cov_params(), dtype=float)
    if estimates.ndim > 1:
        raise InputError("Cannot pool a model whose params form a matrix. Fit each equation on its own.")
    terms = _term_names(result, len(estimates))
    kinds: tuple[TermKind, ...] = tuple("coefficient" for _ in terms)
    failure = _why_unsound(result, estimates)
    if failure:
        return failed_fit(terms, kinds, failure)
    if complete_df is None:
        complete_df = _default_df(result, len(terms))
    return Fit(terms, kinds, estimates, covariance, float(complete_df))
