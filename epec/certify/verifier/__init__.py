"""The last word on a point: the user's own expressions, in the user's own units.

Nothing here knows of the numbered variables, the scaling or any search.
"""

from epec.certify.verifier.conditions import Values, Verifier

__all__ = ["Values", "Verifier"]
