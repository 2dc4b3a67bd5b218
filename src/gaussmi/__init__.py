"""Multiple imputation for incomplete longitudinal binary and ordinal outcomes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaussmi.core.errors import InputError

if TYPE_CHECKING:
    from gaussmi.api import Imputations, Result, analyze, fit, impute, pool

__version__ = "0.2.0"
__all__ = ["Imputations", "InputError", "Result", "analyze", "fit", "impute", "pool"]


def __getattr__(name: str) -> Any:
    # Every pipeline job imports this package, and most must not pay for pandas.
    if name in __all__:
        return getattr(import_module("gaussmi.api"), name)
    raise AttributeError(f"module 'gaussmi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
