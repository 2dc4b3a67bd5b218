"""From a table of text to the data set, the wide table and each method's predictors."""
