"""Simulations with a known truth behind the figures in the manual. Only the public library is used."""
