"""From a solved regression to its Fit: derived quantities by the delta method, and blanks for what is not finite.

With V the covariance of the model's estimates, and J the derivatives in them of everything that is reported,

    covariance = J V J'

Marginal quantities are averages over the sample's covariates, which vary too; `_covariate_variance` adds that.
"""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.regression.marginal import Derived, marginal
from gaussmi.analysis.regression.separation import solve
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit, failed_fit
from gaussmi.core.term import kinds_of, names_of, shared_term

TOO_FEW = (
    "the terms are at least as many as the subjects, which only an unweighted `gee` or `linear` analysis with "
    "errors: small_sample allows"
)


def _contrasts(fit: Fit, design: Design, analysis: Analysis) -> list[Derived]:
    """Return each weighted sum of coefficients. Its gradient is its weights, and zero in the profiles' weights."""
    n_profiles = len(design.fixed) if design.margins else 0
    contrasts = []
    for name, weight_of in analysis.contrasts.items():
        weights = np.array([weight_of.get(term, 0.0) for term in fit.terms])
        term = shared_term("contrast", "coefficient", labels=(name,))
        contrasts.append(Derived(term, weights @ np.nan_to_num(fit.estimates), np.pad(weights, (0, n_profiles))))
    return contrasts


def _derived(solved: Solved, design: Design, analysis: Analysis) -> list[Derived]:
    derived = _contrasts(solved.fit, design, analysis)
    if design.margins:
        with np.errstate(divide="ignore", invalid="ignore"):  # a probability of 0 or 1 has no finite ratio
            derived += marginal(design, design.margins, solved)
    return derived


def _covariate_variance(solved: Solved, design: Design, in_estimates: Floats, in_weights: Floats) -> Floats:
    """Return what averaging over a sample's covariates adds to the covariance (Ye, Shao, Yi and Zhao 2023).

    A subject moves a marginal quantity by a through their covariates, and by b through the coefficients. The delta
    method has sum(b b'), so this is sum(a a') + sum(a b') + sum(b a'). Under a sampling design the sums are over its
    units. `in_estimates` is (quantities, estimates), and `in_weights`, which is a, is (quantities, profiles).
    """
    sampling = design.sampling
    if sampling:
        unit_totals = sampling.totals((in_weights * design.profile_sizes).T)
        through_covariates = (sampling.deviations(unit_totals) if sampling.is_survey else unit_totals).T
        added = through_covariates @ through_covariates.T
    else:
        through_covariates = in_weights
        added = (through_covariates * design.profile_sizes) @ through_covariates.T
    if solved.influence is not None:
        n_mean_terms = solved.influence.shape[1]
        cross = through_covariates @ solved.influence @ in_estimates[:, :n_mean_terms].T
        added += cross + cross.T
    return np.asarray(added)


def _delta_method(solved: Solved, design: Design, derived: list[Derived]) -> tuple[Floats, Floats]:
    """Return the Jacobian of the model's estimates followed by the derived quantities, and their covariance."""
    n_own = len(solved.fit.terms)
    n_profiles = len(design.fixed) if design.margins else 0
    gradients = np.zeros((len(derived), n_own + n_profiles))
    for row, one in enumerate(derived):
        if np.isfinite(one.value):  # any other is blank, and its gradient must not spoil the rest
            gradients[row] = one.gradient
    in_estimates = gradients[:, :n_own]
    jacobian = np.vstack([np.eye(n_own), in_estimates])
    covariance = jacobian @ solved.fit.covariance @ jacobian.T
    if design.margins:
        covariance[n_own:, n_own:] += _covariate_variance(solved, design, in_estimates, gradients[:, n_own:])
    return jacobian, covariance


def _with_small_sample_df(fit: Fit, solved: Solved, design: Design, jacobian: Floats, only_term: str | None) -> Fit:
    """Give each term Satterthwaite's degrees of freedom, and each block Hotelling's (Pustejovsky and Tipton 2018)."""
    leverages = solved.leverages
    assert leverages is not None
    is_blank = np.isnan(fit.estimates)
    # No term has more than there are subjects, or than one fewer than the clusters.
    most = fit.df + (1 if design.sampling else len(design.mean_terms))
    df = max(fit.df, 1)
    term_df = np.full(len(fit.terms), float(df))
    is_wanted = ~is_blank & [only_term in (None, term) for term in fit.terms]
    term_df[is_wanted] = np.minimum(leverages.degrees_of_freedom(jacobian[is_wanted, None]), most)
    block_df = {}
    for name, members in () if only_term else design.blocks:
        rows = [fit.terms.index(term) for term in members]
        if not is_blank[rows].any():
            block_df[name] = leverages.degrees_of_freedom(jacobian[None, rows]).item()
    return replace(fit, df=df, term_df=term_df, block_df=block_df, exact_df=True)


def finish(solved: Solved, design: Design, analysis: Analysis) -> Fit:
    """Append the analysis's contrasts and marginal quantities, so that they are pooled with the coefficients."""
    own = solved.fit
    derived = _derived(solved, design, analysis)
    appended = tuple(one.term for one in derived)
    terms = own.terms + names_of(appended)
    kinds = own.kinds + kinds_of(appended)
    # A model that reports the terms of its mean alone may leave it to the design to say what they are.
    meanings = (own.meanings or design.mean_meanings) + appended
    if own.failure:
        unbounded = [term.name for term in appended if own.separated and term.kind in ("coefficient", "ratio")]
        return failed_fit(terms, kinds, own.failure, (*own.separated, *unbounded), meanings=meanings)

    estimates = np.concatenate([own.estimates, [one.value for one in derived]])
    jacobian, covariance = _delta_method(solved, design, derived)

    # The estimates and contrasts are linear in the coefficients. One that the finite cells do not determine is
    # infinite under separation, and undefined otherwise. Marginal quantities come with their own limits.
    n_linear = len(own.terms) + len(analysis.contrasts)
    is_undetermined = solved.is_open(jacobian[:n_linear])
    estimates[:n_linear][is_undetermined] = np.inf if solved.limits else np.nan
    separated = tuple(terms[k] for k in np.flatnonzero(np.isinf(estimates)))
    is_blank = ~np.isfinite(estimates)
    estimates[is_blank] = np.nan
    covariance[is_blank, :] = np.nan
    covariance[:, is_blank] = np.nan

    fit = replace(
        own,
        terms=terms,
        kinds=kinds,
        meanings=meanings,
        estimates=estimates,
        covariance=covariance,
        separated=separated,
    )
    if solved.leverages:
        return _with_small_sample_df(fit, solved, design, jacobian, analysis.only_term)
    if fit.df < 1:
        return failed_fit(terms, kinds, TOO_FEW, separated, meanings=meanings)
    return fit


def fit_regressions(analysis: Analysis, design: Design, responses: Floats) -> list[Fit]:
    """Fit one design to each of several responses, (data sets, subjects, visits), with the same missing cells."""
    fits = {index: finish(solved, design, analysis) for index, solved in solve(analysis, design, responses)}
    return [fits[index] for index in range(len(responses))]


def with_penalized_terms(fit: Fit, penalized: Fit, terms: tuple[str, ...]) -> Fit:
    """Return `fit` with these terms taken from the penalized fit of the same data; or with all, if it failed.

    The terms that are taken keep their covariances with one another, and have none with the rest.
    """
    if penalized.failure:
        return fit
    taken = [term for term in penalized.terms if term in terms or fit.failure]
    targets = [fit.terms.index(term) for term in taken]
    sources = [penalized.terms.index(term) for term in taken]

    estimates = fit.estimates.copy()
    estimates[targets] = penalized.estimates[sources]
    covariance = fit.covariance.copy()
    covariance[targets, :] = 0
    covariance[:, targets] = 0
    covariance[np.ix_(targets, targets)] = penalized.covariance[np.ix_(sources, sources)]
    term_df = np.full(len(estimates), penalized.df) if fit.failure else fit.df_by_term.copy()
    term_df[targets] = penalized.df_by_term[sources]
    return replace(
        penalized if fit.failure else fit,
        terms=fit.terms,
        kinds=fit.kinds,
        meanings=fit.meanings,
        estimates=estimates,
        covariance=covariance,
        term_df=term_df,
        block_df={**penalized.block_df, **fit.block_df},
        separated=tuple(term for term in fit.separated if term not in taken),
        penalized=tuple(taken),
    )
