"""Certificates, the trust list and users, as files in one folder."""
