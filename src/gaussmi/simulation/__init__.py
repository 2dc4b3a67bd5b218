"""Simulation studies: data with a known truth, analysed by the same stages as real data."""
