"""The bias check: hide values as the study lost them, impute again, and see how far the answer drifts.

See docs/specification/bias.md.
"""
