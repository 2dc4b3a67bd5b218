"""The estimating equations that the regression models share: their data, solution and errors."""
