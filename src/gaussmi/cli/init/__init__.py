"""`gaussmi init`: guessing what a data file holds, and writing a study for it."""
