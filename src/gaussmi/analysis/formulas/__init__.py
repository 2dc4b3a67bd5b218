"""Model formulas: checking their text, and evaluating them on a data set."""
