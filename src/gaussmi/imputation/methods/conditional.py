"""`conditional`: Helenowski, Demirtas and Doganay Erdogan (2012).

Rows of N(0, tetrachoric matrix) are matched to the subjects, masked like the data, and imputed. Then

    Y = 1 where Z < the quantile of the subject's cell

so, as in the paper, Y = 1 is the lower tail. A *cell* is the subjects who agree on all earlier columns, each being 1,
0 or missing. A data set is accepted if every phi is near the observed one. See docs/specification/papers.md.
"""

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError
from gaussmi.core.events import Event, note
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.methods.quasi import ordered_variables
from gaussmi.imputation.moments import Moments, pairwise_correlation
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import normal

CANDIDATES = 20  # chains that propose data sets side by side; one proposal of each is a round
MOST_CELLS = 2_000_000  # in all the proposals of a round, which bounds the memory
ROUNDS_PER_SAMPLE = 10  # with no acceptance, after which the matched sample is taken to be at fault
LEAST_SQUARES_SUM = 1e-300  # so that a constant column has the correlation 0

# A subject's status in a column, in the order in which they take the rows of their cell.
ONE = 0
ZERO = 1
MISSING = 2
N_STATUSES = 3


def _match_column(scores: Floats, k: int, status: Ints, cell: Ints, rng: np.random.Generator) -> None:
    """Exchange rows of `scores` within each cell, so that in column k the subjects with Y = 1 have the lowest.

    The rows are shuffled first, so those who miss the column keep random ones. np.lexsort sorts by its last key first.
    """
    by_cell = np.argsort(cell, kind="stable")
    shuffled_within_cell = np.lexsort((rng.random(len(cell)), cell))
    scores[by_cell] = scores[shuffled_within_cell]

    seen = np.flatnonzero(status != MISSING)
    ones_first = seen[np.lexsort((rng.random(len(seen)), status[seen], cell[seen]))]
    lowest_first = seen[np.lexsort((scores[seen, k], cell[seen]))]
    scores[ones_first] = scores[lowest_first]


def _cell_quantiles(scores: Floats, status: Ints, cell: Ints, marginal: float) -> Floats:
    """Return for each cell the point halfway between its ones and its zeros, in one column's `scores`.

    It is infinite if the cell has only ones or only zeros, and the marginal quantile if it has neither.
    """
    n_cells = cell.max() + 1
    highest_one = np.full(n_cells, -np.inf)
    lowest_zero = np.full(n_cells, np.inf)
    np.maximum.at(highest_one, cell[status == ONE], scores[status == ONE])
    np.minimum.at(lowest_zero, cell[status == ZERO], scores[status == ZERO])
    is_unseen = np.isinf(highest_one) & np.isinf(lowest_zero)
    highest_one[is_unseen] = marginal
    lowest_zero[is_unseen] = marginal
    return np.asarray((highest_one + lowest_zero) / 2)


def matched_sample(
    values: Floats, correlation: Floats, marginal: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Hand rows of N(0, correlation) to subjects by rank; return the masked scores and their cells' quantiles.

    `values` and both results are (subjects, variables). `marginal` is each variable's Phi^-1(P(Y = 1)).
    """
    scores = rng.standard_normal(values.shape) @ np.linalg.cholesky(correlation).T
    quantiles = np.empty(values.shape)
    cell = np.zeros(len(values), dtype=int)
    for k, column in enumerate(values.T):
        status = np.where(np.isnan(column), MISSING, np.where(column == 1, ONE, ZERO))
        _match_column(scores, k, status, cell, rng)
        quantiles[:, k] = _cell_quantiles(scores[:, k], status, cell, marginal[k])[cell]
        _, cell = np.unique(cell * N_STATUSES + status, return_inverse=True)
    return np.where(np.isnan(values), np.nan, scores), quantiles


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Draw the first matched sample."""
    variables = np.array([j for j in ordered_variables(problem) if problem.variables[j].kind == "binary"])
    correlation = matrix[np.ix_(variables, variables)]
    marginal = ndtri([moments.smoothed(j)[1] for j in variables])
    scores, quantiles = matched_sample(problem.values[:, variables], correlation, marginal, rng)
    return Gaussianized(variables, scores, marginal[:, None], correlation, {"quantiles": quantiles})


def _completed(values: Floats, scores: Floats, quantiles: Floats) -> Floats:
    """Return the observed `values`, with 1 in each missing cell whose score is below its quantile, and else 0."""
    return np.where(np.isnan(values), scores < quantiles, values)


class Acceptance:
    """The test that a completed data set must pass, with the record of the attempts at one imputation."""

    def __init__(self, problem: Problem, variables: Ints):
        self.labels = [problem.variables[j].label for j in variables]
        self.observed_phi, _ = pairwise_correlation(problem.values[:, variables])
        self.max_attempts = problem.options["max_attempts"]
        self.tolerances = np.full(self.observed_phi.shape, float(problem.options["tolerance"]))
        for pair in problem.options["pairs"]:  # the study has been checked, so every label is known
            first, second = pair["between"]
            a = self.labels.index(first)
            b = self.labels.index(second)
            self.tolerances[a, b] = pair["tolerance"]
            self.tolerances[b, a] = pair["tolerance"]
        self.start_again()

    def start_again(self) -> None:
        self.attempts = 0
        self.best: Floats = np.full_like(self.tolerances, np.inf)  # the distances of the nearest attempt

    def distances(self, completed: Floats) -> Floats:
        """Return |phi - observed phi|, (candidates, variables, variables); 0 for a pair with no observed phi."""
        centred = completed - completed.mean(1, keepdims=True)
        products = centred.mT @ centred
        lengths = np.sqrt(np.maximum(products.diagonal(0, 1, 2), LEAST_SQUARES_SUM))
        phi = products / (lengths[:, :, None] * lengths[:, None])
        return np.asarray(np.nan_to_num(np.abs(phi - self.observed_phi)))

    def accepts(self, distance: Floats) -> bool:
        """Count an attempt, and return whether it passes. Refuse the study if it fails and is the last allowed."""
        self.attempts += 1
        if (distance < self.tolerances).all():
            return True
        if (distance / self.tolerances).max() < (self.best / self.tolerances).max():
            self.best = distance
        if self.attempts >= self.max_attempts:
            raise self._unreachable()
        return False

    def _unreachable(self) -> InputError:
        a, b = np.unravel_index((self.best / self.tolerances).argmax(), self.best.shape)
        return InputError(
            f"imputation.conditional.tolerance cannot be met: none of {self.max_attempts:,} data sets was accepted. "
            f"The best was {self.best[a, b]:.4g} from the observed correlation of {self.labels[a]} and "
            f"{self.labels[b]}, against a tolerance of {self.tolerances[a, b]:g}. Raise the tolerance or max_attempts."
        )


def impute(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Propose completed data sets until enough of them have every phi within its tolerance.

    A matched sample may itself lie too far off, so one that has failed repeatedly is replaced.
    """
    assert gaussian.correlation is not None
    values = problem.values[:, gaussian.variables]
    chains = max(1, min(CANDIDATES, MOST_CELLS // values.size))
    acceptance = Acceptance(problem, gaussian.variables)
    model = normal.NormalModel(problem.predictors.values, gaussian.scores)
    quantiles = gaussian.extras["quantiles"]
    parameters = pilot.state
    events: tuple[Event, ...] = ()
    draws: list[Draw] = []
    while True:
        parameters, candidates = model.augment(parameters, chains, pilot.diagnostics.spacing, rng)
        distances = acceptance.distances(_completed(values, candidates, quantiles))
        for candidate, distance in zip(candidates, distances, strict=True):
            if not acceptance.accepts(distance):
                continue
            summaries = {"attempts": np.array([acceptance.attempts])}
            extras = {"quantiles": quantiles}
            draws.append(Draw(gaussian.variables, candidate, gaussian.cuts, extras, summaries, events))
            if len(draws) == len(numbers):
                return draws
            acceptance.start_again()

        failed_rounds = acceptance.attempts // chains
        if failed_rounds and failed_rounds % ROUNDS_PER_SAMPLE == 0:
            scores, quantiles = matched_sample(values, gaussian.correlation, gaussian.cuts[:, 0], rng)
            model = normal.NormalModel(problem.predictors.values, scores)
            what = "A matched normal sample gave no acceptable data set, so a fresh one was drawn."
            events = (note("impute", "sample_redrawn", what),)


def back_convert(problem: Problem, draw: Draw, rng: np.random.Generator) -> Floats:
    """Cut each imputed value at its cell's quantile."""
    completed = problem.values.copy()
    completed[:, draw.variables] = _completed(completed[:, draw.variables], draw.scores, draw.extras["quantiles"])
    return completed


CONDITIONAL = Imputer(gaussianize, normal.pilot, impute, back_convert)
