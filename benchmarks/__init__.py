"""Measurements behind docs/benchmarks.md. The tests run the trials at a smaller size."""
