"""Alarm design from history, and the metrics of an alarm system. All of it is pure."""
