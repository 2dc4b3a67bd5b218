"""Completed data and result tables in the forms that people and other programs read."""
