"""The public home of what `gaussmi.fit` returns and `gaussmi.pool` takes."""

from gaussmi.core.model_fit import Fit, TermKind, failed_fit

__all__ = ["Fit", "TermKind", "failed_fit"]
