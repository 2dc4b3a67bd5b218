"""Multiple imputation for incomplete longitudinal binary and ordinal outcomes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaussmi.core.errors import InputError
from gaussmi.core.version import VERSION

if TYPE_CHECKING:
    from gaussmi.api import Check, Imputations, Result, analyze, check, fit, impute, pool
    from gaussmi.pipeline.load_result import load

__version__ = VERSION
__all__ = ["Check", "Imputations", "InputError", "Result", "analyze", "check", "fit", "impute", "load", "pool"]


def __getattr__(name: str) -> Any:
    # Every pipeline job imports this package, and most must not pay for pandas.
    if name in __all__:
        return getattr(import_module("gaussmi.pipeline.load_result" if name == "load" else "gaussmi.api"), name)
    raise AttributeError(f"module 'gaussmi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
