"""Where the followers have several responses, a leader's constraints may need a particular one.

Solving the followers afresh picks any of them, so that a search has to look for that one again.
"""

from epec.certify.feasibility import complete
from epec.numeric.arrays import Floats
from epec.response.existence import NoPointError
from epec.response.responder import Responder


def feasible_at(responder: Responder, z: Floats) -> Floats | None:
    """z's strategies with a response of the followers under which every constraint holds."""
    compiled, tableau = responder.compiled, responder.followers.anticipated.tableau
    z = compiled.clipped(z)
    found = responder.followers.respond(z)
    if found is None or compiled.holds(compiled.everything, found):
        return found
    if compiled.holds(compiled.everything, z):
        return z
    if tableau is None or not tableau.is_degenerate:
        return None
    if responder.options.local and not compiled.rows.affine[compiled.everything.rows].all():
        return None  # the choice would need a global search
    try:
        found = complete(responder, found, []).z
    except NoPointError:
        return None
    return found if compiled.holds(compiled.everything, found) else None
