"""The link to a PLC without its I/O: its states, its clocks, the continuity of its data, and merging."""
