"""Readers of exported history."""
