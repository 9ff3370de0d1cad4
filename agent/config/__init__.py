"""Typed settings, and the messages for mistakes in them."""
