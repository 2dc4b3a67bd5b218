"""Fitting and pooling. Nothing here knows of imputation, or touches a file."""
