"""Responses: the followers' to the leaders, and one leader's to its rivals.

With its rivals fixed, a leader solves an MPEC in its own variables x and the followers' variables and
multipliers v:

    minimise f(x, v)   subject to   the leader's constraints,   the followers' KKT conditions in v.

A *global response* is the best point found together with a proved lower bound on f. It is what a verdict of
`nash` rests on. A *local response* is a stationary point, and proves nothing. All vectors z hold the scaled
variables of the whole game, and all objectives are minimised.

Start with `responder`, which tries the global methods in turn:

    pairs/      branch and bound on complementarity pairs, over a convex relaxation by strong duality
    walk/       one small QP in each critical region of the followers' parametric LCP
    spatial     SCIP's spatial branch and bound, for everything else
    method      the protocol of these three, their limits on work, and the checks that they share
    outcome     `Response`, which every method returns

The other modules serve the searches and the certificate too:

    followers   the followers' response to given strategies
    local       a local response, by Ipopt along a homotopy
    nlp         the MPEC as the NLPs of that homotopy, without the distant limits that `far` finds
    cone        the MPEC linearised at a point, and the test of B-stationarity
    ray         the proof that a gain is unbounded
    existence   a feasible point, or the proof that there is none
"""
