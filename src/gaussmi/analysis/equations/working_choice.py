"""Choosing the working association that a study names."""

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_correlations import Autoregressive, Correlation, Covariance, Exchangeable
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios

UNSTRUCTURED = ("unstructured", "log_or_unstructured")
ODDS_RATIOS = ("log_or_exchangeable", "log_or_unstructured")


def working_association(name: str, table: Table, errors: str = "sandwich") -> Independence:
    """Return it with its parameters at zero. An ordinal response has odds ratios in place of correlations.

    Model-based `errors` trust it, so a linear model's unstructured one then has each visit's own variance.
    """
    if name == "independence" or table.n_visits == 1:
        return Independence(table)
    if name == "ar1":
        return Autoregressive(table, shared=True)
    if name in ODDS_RATIOS or table.design.thresholds:
        return OddsRatios(table, shared=name not in UNSTRUCTURED)
    if name in UNSTRUCTURED:
        return Covariance(table) if table.is_linear and errors == "model" else Correlation(table, shared=False)
    return Exchangeable(table, shared=True)
