"""Random ordinary studies with a known truth, run through the public library. All their data are simulated.

A seed gives a `Blueprint`: a population, its dropout, and an analysis plan. `samples` draws subjects from it, and
`plans` writes the study file. `bias` judges a large sample, `small_study` one of ordinary size, and `tally` pools them.
"""
