"""Chained equations: a regression for each incomplete variable."""
