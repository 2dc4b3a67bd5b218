"""The public home of the error that bad input raises."""

from gaussmi.core.errors import InputError, counted, listing, suggestion

__all__ = ["InputError", "counted", "listing", "suggestion"]
