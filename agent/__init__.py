"""Plantwatch: learned alarms for machines and regulators, over OPC UA."""
