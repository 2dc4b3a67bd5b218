"""Refusals and warnings. Nothing here makes a choice that moves a number."""
