"""Choosing the working association that a study names."""

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_correlations import Autoregressive, Correlation, Exchangeable
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios


def working_association(name: str, table: Table) -> Independence:
    """Return it at its starting values. An ordinal response has odds ratios in place of correlations."""
    if name == "independence" or table.n_visits == 1:
        return Independence(table)
    shared = not name.endswith("unstructured")
    if name == "ar1":
        return Autoregressive(table, shared=shared)
    if name.startswith("log_or") or table.design.thresholds:
        return OddsRatios(table, shared=shared)
    return (Exchangeable if shared else Correlation)(table, shared=shared)
