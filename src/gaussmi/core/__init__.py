"""The values that travel between stages, and the few helpers that every layer needs."""
