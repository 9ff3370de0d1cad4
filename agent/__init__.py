"""Plantwatch: learned alarms for machines and regulators, over OPC UA."""

from agent import _moved

_moved.install()
