"""From a solved regression to its Fit: derived quantities by the delta method, and blanks for what is not finite."""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.regression.marginal import Derived, marginal
from gaussmi.analysis.regression.separation import solve
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit, failed_fit

TOO_FEW = (
    "the terms are at least as many as the subjects, which only an unweighted `gee` or `linear` analysis with "
    "errors: small_sample allows"
)


def _derived(solved: Solved, design: Design, analysis: Analysis) -> list[Derived]:
    fit, derived = solved.fit, []
    for name, weights in analysis.contrasts.items():
        gradient = np.array([weights.get(term, 0.0) for term in fit.terms])
        padded = np.pad(gradient, (0, len(design.fixed) if design.margins else 0))
        derived.append(Derived(f"contrast[{name}]", "coefficient", gradient @ np.nan_to_num(fit.estimates), padded))
    if design.margins:
        with np.errstate(divide="ignore", invalid="ignore"):
            derived += marginal(design, design.margins, solved)
    return derived


def _covariate_variance(solved: Solved, design: Design, jacobian: Floats, spread: Floats) -> Floats:
    """Return what averaging over a sample's covariates adds to the covariance (Ye, Shao, Yi and Zhao 2023)."""
    if sampling := design.sampling:
        totals = sampling.totals((spread * design.profile_sizes).T)
        spread = (sampling.deviations(totals) if sampling.is_survey else totals).T
    added = (spread if sampling else spread * design.profile_sizes) @ spread.T
    if solved.influence is not None:
        cross = spread @ solved.influence @ jacobian[:, : solved.influence.shape[1]].T
        added += cross + cross.T
    return np.asarray(added)


def _with_small_sample_df(fit: Fit, solved: Solved, design: Design, jacobian: Floats) -> Fit:
    assert solved.leverages is not None
    df = solved.leverages.degrees_of_freedom
    is_blank, most = np.isnan(fit.estimates), fit.df + (1 if design.sampling else len(design.mean_terms))
    fit = replace(fit, df=max(fit.df, 1))
    term_df = np.full(len(is_blank), float(fit.df))
    term_df[~is_blank] = np.minimum(df(jacobian[~is_blank, None]), most)
    places = {name: [fit.terms.index(term) for term in members] for name, members in design.blocks}
    block_df = {name: df(jacobian[None, rows]).item() for name, rows in places.items() if not is_blank[rows].any()}
    return replace(fit, term_df=term_df, block_df=block_df, exact_df=True)


def finish(solved: Solved, design: Design, analysis: Analysis) -> Fit:
    """Append the analysis's contrasts and marginal quantities, so that they are pooled with the coefficients."""
    fit, derived = solved.fit, _derived(solved, design, analysis)
    terms, kinds = fit.terms + tuple(one.term for one in derived), fit.kinds + tuple(one.kind for one in derived)
    if fit.failure:
        unbounded = [one.term for one in derived if one.kind in ("coefficient", "ratio")] if fit.separated else []
        return failed_fit(terms, kinds, fit.failure, (*fit.separated, *unbounded))

    width, linear = len(fit.terms), len(fit.terms) + len(analysis.contrasts)
    estimates = np.concatenate([fit.estimates, [one.value for one in derived]])
    gradients = np.array([one.gradient if np.isfinite(one.value) else np.zeros_like(one.gradient) for one in derived])
    jacobian = np.vstack([np.eye(width), gradients[:, :width]]) if derived else np.eye(width)
    covariance = jacobian @ fit.covariance @ jacobian.T
    if design.margins:
        covariance[width:, width:] += _covariate_variance(solved, design, jacobian[width:], gradients[:, width:])
    estimates[:linear][solved.is_open(jacobian[:linear])] = np.inf if solved.limits else np.nan
    separated = tuple(term for term, value in zip(terms, estimates, strict=True) if np.isinf(value))
    blank = ~np.isfinite(estimates)
    estimates[blank], covariance[blank], covariance[:, blank] = np.nan, np.nan, np.nan
    fit = replace(fit, terms=terms, kinds=kinds, estimates=estimates, covariance=covariance, separated=separated)
    if solved.leverages:
        return _with_small_sample_df(fit, solved, design, jacobian)
    return fit if fit.df >= 1 else failed_fit(terms, kinds, TOO_FEW, separated)


def fit_regressions(analysis: Analysis, design: Design, responses: Floats) -> list[Fit]:
    """Fit one design to each of several responses, (data sets, subjects, visits), with the same missing cells."""
    fits = {index: finish(solved, design, analysis) for index, solved in solve(analysis, design, responses)}
    return [fits[index] for index in range(len(responses))]


def with_penalized_terms(fit: Fit, penalized: Fit, terms: tuple[str, ...]) -> Fit:
    """Return `fit` with these terms taken from the penalized fit of the same data."""
    if penalized.failure:
        return fit
    taken = [term for term in penalized.terms if term in terms or fit.failure]
    here, there = ([one.terms.index(term) for term in taken] for one in (fit, penalized))
    estimates, covariance = fit.estimates.copy(), fit.covariance.copy()
    df = np.full(len(estimates), penalized.df) if fit.failure else fit.df_by_term.copy()
    covariance[here], covariance[:, here] = 0, 0
    estimates[here], df[here] = penalized.estimates[there], penalized.df_by_term[there]
    covariance[np.ix_(here, here)] = penalized.covariance[np.ix_(there, there)]
    return replace(
        penalized if fit.failure else fit,
        terms=fit.terms,
        kinds=fit.kinds,
        estimates=estimates,
        covariance=covariance,
        term_df=df,
        block_df={**penalized.block_df, **fit.block_df},
        separated=tuple(term for term in fit.separated if term not in taken),
        penalized=tuple(taken),
    )
