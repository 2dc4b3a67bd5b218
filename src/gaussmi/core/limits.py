"""Sizes past which input is refused at once, before it can exhaust the memory."""

ROWS = 50_000_000
CELLS = 60_000_000  # subjects x visits
COLUMNS = 20_000
VISITS = 400
UNSTRUCTURED_VISITS = 100  # for any method but the serial model
LEVELS = 30
CATEGORIES = 200  # of one nominal covariate
GROUPS = 100  # of `by`
MODEL_TERMS = 500
IMPUTATIONS = 10_000
GRID_POINTS = 2_500  # of a tipping-point analysis
FORMULA_CHARACTERS = 2_000
STUDY_BYTES = 1_000_000
STUDY_DEPTH = 20
STUDY_NODES = 100_000  # with aliases expanded
UNPACKED_BYTES = 2_000_000_000
PACKING_RATIO = 500  # applies once a file unpacks to more than 50 MB
OUTCOMES = 20  # that are repeated; each visit of each is a variable of the imputation model
