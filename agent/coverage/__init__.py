"""Finds out which faults would be found, by injecting them into healthy history. `study.py` is the place to begin."""
