"""Departures from missing at random, applied to draws that a method has already made."""
