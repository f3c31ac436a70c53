"""Runs a search and a certificate, and builds the result once."""
