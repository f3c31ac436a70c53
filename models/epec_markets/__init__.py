"""Electricity market models, written on epec's public API."""
