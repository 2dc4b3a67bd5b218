"""Combining the fits of completed data sets."""
