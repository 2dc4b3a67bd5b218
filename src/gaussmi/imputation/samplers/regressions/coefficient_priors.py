"""The priors of the regressions: independent normals about zero, which keep every draw finite under separation."""

# SD 2.5. An odds ratio of over 150 for one SD of a predictor is two prior SDs out, so ordinary effects barely shrink.
SLOPE_PRECISION = 2.5**-2
# SD 5, for thresholds and intercepts. A level as rare as 1 in 20,000 is within two prior SDs.
INTERCEPT_PRECISION = 5.0**-2
