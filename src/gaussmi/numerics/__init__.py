"""Numerical helpers that know nothing of studies, imputers or models."""
