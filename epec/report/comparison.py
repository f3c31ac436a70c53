"""Pickles of release 1 look for the class here."""

from epec.result import Comparison

__all__ = ["Comparison"]
