"""Wires the file edges to the engine: learning, replaying, tuning and reading alarm logs."""
