"""Pickles of release 1 look for the classes here."""

from epec.result import Equilibria, EquilibriumSet

__all__ = ["Equilibria", "EquilibriumSet"]
