"""Processes: measurements that must agree with each other, and with their own recent past."""
