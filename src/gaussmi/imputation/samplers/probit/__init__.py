"""The multivariate probit model, with a free correlation for each pair of columns. docs/specification/probit.md."""
