"""The shrunk effects of the serial model: each predictor's at each visit, and those of the clusters.

    effects_it = sum over predictors a of x_ia visit_at + sum over the clusters' terms (a, d) of x_ia q_d(t) cluster_adc

The visit effects let a course jump, as when a treatment starts or stops. Those of the intercept, of the arm and of the
other predictors have a variance each, and the clusters' terms have a covariance. The data tell how large these are.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_design import Layout
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, Spans, following
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.numerics.canonical_normal import draw_independently, draw_jointly
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.wishart import inverse_wishart_root

# A variance is inverse gamma with shape 1 and one of these scales, and its long tail yields to data.
EFFECT_PRIOR_SCALE = 0.01  # the median SD is 0.12
# The arms' means are what a study reports, so theirs is as if two more visits had been seen to jump by 0.7. Over a
# dozen visits they are then nearly as free as in the unstructured model. Over hundreds, the data set the variance.
MEANS_PRIOR_SCALE = 0.5


def _drawn_variance(effects: Floats, prior_scale: float, rng: np.random.Generator) -> Floats:
    """Draw the variance of the k effects on the last axis: inverse gamma(1 + k / 2, scale + sum of squares / 2)."""
    scale = prior_scale + (effects**2).sum(-1, keepdims=True) / 2
    return np.asarray(scale / rng.gamma(1 + effects.shape[-1] / 2, size=scale.shape))


def drawn_variance(effects: Floats, rng: np.random.Generator) -> Floats:
    """Draw that of some departures from the stationary law."""
    return _drawn_variance(effects, EFFECT_PRIOR_SCALE, rng)


def drawn_cluster_precision(effects: Floats, rng: np.random.Generator) -> Floats:
    """Draw P, the inverse covariance of a cluster's K effects, (chains, K, K). `effects` is U, (chains, K, clusters).

        covariance ~ inverse Wishart(K + 1 + clusters, 2 scale I + U U')

    Each variance then has the inverse gamma prior, and each correlation a uniform one. An effect that grows from
    nothing has a level and a trend that go together; were they independent, it would vary too little at the end.
    """
    n_chains, n_terms, n_clusters = effects.shape
    if not n_terms:
        return np.empty((n_chains, 0, 0))
    scale = 2 * EFFECT_PRIOR_SCALE * np.eye(n_terms) + effects @ effects.mT
    root = inverse_wishart_root(scale, n_terms + 1 + n_clusters, rng)
    return np.linalg.inv(root.mT @ root)


def drawn_visit_variances(layout: Layout, state: SeriesState, rng: np.random.Generator) -> Floats:
    """Draw the variance of each predictor's visit effects, (chains, predictors, 1).

    The predictors besides the arm divide their prior's scale, so that together they add as much as one.
    """
    n_chains, n_predictors, _ = state.visits.shape
    variances = np.empty((n_chains, n_predictors, 1))
    for kind in layout.kinds_of_predictor:
        is_of_means = kind.start <= layout.n_of_arm
        prior_scale = MEANS_PRIOR_SCALE if is_of_means else EFFECT_PRIOR_SCALE / (kind.stop - kind.start)
        variances[:, kind] = _drawn_variance(state.visits[:, kind].reshape(n_chains, 1, -1), prior_scale, rng)
    return variances


def cluster_effects(layout: Layout, state: SeriesState, predictors: Floats) -> Floats:
    """Return what the clusters' effects add to each cell, (chains, subjects, visits)."""
    of_terms, degrees = np.transpose(layout.cluster_terms)
    by_term = state.clusters[:, :, layout.cluster].mT * predictors[..., of_terms]
    return np.asarray(by_term @ layout.polynomials[:, degrees].T)


def total_effects(layout: Layout, state: SeriesState, predictors: Floats) -> Floats:
    """Return what the visits' and the clusters' effects add to each cell."""
    of_visits = predictors @ state.visits
    return np.asarray(of_visits if layout.cluster is None else of_visits + cluster_effects(layout, state, predictors))


def visit_changes(
    law: SerialLaw,
    predictor_products: Floats,
    from_data: Floats,
    effects: Floats,
    variances: Floats,
    visits: slice,
    rng: np.random.Generator,
) -> Floats:
    """Draw the change in the `effects` at some visits that are not neighbours, (chains, predictors, those visits).

    With G_t the `predictor_products` over the subjects whose span has visit t, its precision is
    G_t / sd_t^2 + G_t+1 memory_t+1^2 / sd_t+1^2 + the prior's. `from_data` is X'W'W e at those visits.
    """
    of_next = np.roll(predictor_products, -1, axis=1)[:, visits]  # the last visit's has no weight
    precision = predictor_products[:, visits] / law.sd[:, visits, None, None] ** 2
    precision += of_next * following(law.memory * law.coupling)[:, visits, None, None]
    precision += (np.eye(effects.shape[1]) / variances)[:, None]
    linear = from_data - effects[..., visits] / variances
    return on_grid(draw_jointly(precision, linear.mT, rng)).mT


def trade_courses_with_visits(
    layout: Layout, state: SeriesState, slope_precision: Floats, variances: Floats, rng: np.random.Generator
) -> None:
    """Add a polynomial to each predictor's course and take it from its visit effects. Only their priors change."""
    n_visits = len(layout.polynomials)
    course_precision = layout.by_degree(slope_precision)
    precision = n_visits / variances + course_precision
    linear = state.visits @ layout.polynomials / variances - course_precision * layout.by_degree(state.slopes)
    change = draw_independently(precision, linear, rng)
    state.slopes[:, : layout.n_course_terms] += change.mT.reshape(len(change), -1)
    state.visits -= change @ layout.polynomials.T


def draw_clusters(
    layout: Layout,
    state: SeriesState,
    law: SerialLaw,
    spans: Spans,
    predictors: Floats,
    residuals: Floats,
    cluster_precision: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw each term's cluster effects, with the subject effects integrated out, and bring the residuals up to date.

    For term k's column c, the change has the precision sum c'V^-1 c + P_kk and the linear term
    sum c'V^-1 residuals - (P effects)_k, with sums over a cluster's subjects.
    """
    cluster = layout.cluster
    assert cluster is not None
    for term, (predictor, degree) in enumerate(layout.cluster_terms):
        column = predictors[..., predictor, None] * layout.polynomials[:, degree] * spans.inside
        weighted = law.times_inverse(column, spans)
        information = np.array([np.bincount(cluster, of_chain) for of_chain in np.vecdot(weighted, column)])
        from_data = np.array([np.bincount(cluster, of_chain) for of_chain in np.vecdot(weighted, residuals)])
        from_prior = (cluster_precision @ state.clusters)[:, term]
        change = draw_independently(information + cluster_precision[:, term, term, None], from_data - from_prior, rng)
        state.clusters[:, term] += change
        residuals -= change[:, cluster, None] * column


def trade_courses_with_clusters(
    layout: Layout, state: SeriesState, slope_precision: Floats, cluster_precision: Floats, rng: np.random.Generator
) -> None:
    """Add a number to each term's slope and take it from every cluster's effect. Only their priors change."""
    places = [layout.place_of(predictor, degree) for predictor, degree in layout.cluster_terms]
    precision = layout.n_clusters * cluster_precision + np.diag(slope_precision[places])
    linear = (cluster_precision @ state.clusters).sum(2) - slope_precision[places] * state.slopes[:, places]
    change = on_grid(draw_jointly(precision, linear, rng))
    state.slopes[:, places] += change
    state.clusters -= change[..., None]
