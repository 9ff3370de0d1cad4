"""Proposes a configuration from the tags that a server or a file has."""
