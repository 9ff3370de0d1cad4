"""Subscribing to a PLC: the publish loop, its decoder, the monitored items, and what the server says of itself."""
