"""Seeded experiments that return figures. Tests assert on short runs of them, and benchmarks print long ones."""
