"""Choosing the working association that a study names."""

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_correlations import Autoregressive, Correlation, Exchangeable
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios

UNSTRUCTURED = ("unstructured", "log_or_unstructured")
ODDS_RATIOS = ("log_or_exchangeable", "log_or_unstructured")


def working_association(name: str, table: Table) -> Independence:
    """Return it with its parameters at zero. An ordinal response has odds ratios in place of correlations."""
    if name == "independence" or table.n_visits == 1:
        return Independence(table)
    if name == "ar1":
        return Autoregressive(table, shared=True)
    if name in ODDS_RATIOS or table.design.thresholds:
        return OddsRatios(table, shared=name not in UNSTRUCTURED)
    if name in UNSTRUCTURED:
        return Correlation(table, shared=False)
    return Exchangeable(table, shared=True)
