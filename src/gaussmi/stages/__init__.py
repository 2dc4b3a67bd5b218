"""The stages as functions of values, shared by the pipeline, `analyze` and the simulations."""
