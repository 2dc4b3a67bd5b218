"""Posterior draws for the regressions of chained equations, several chains at a time.

A design is (chains or 1, rows, predictors), standardized and with no intercept. A response with levels is given as
counts, (chains, rows, levels), so that a row may stand for one subject or for many.
"""
