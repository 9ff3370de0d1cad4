"""Machines in ordinary plant life: the story of a machine, the kinds of life, and the score of a detector."""
