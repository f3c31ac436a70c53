"""Responses: the followers' to the leaders, and one leader's to its rivals.

With its rivals fixed, a leader solves an MPEC in its own variables x and the followers' variables and
multipliers v:

    minimise f(x, v)   subject to   the leader's constraints,   the followers' KKT conditions in v.

A *global response* is the best point found together with a proved lower bound on f. It is what a verdict of
`nash` rests on. In most linear-quadratic games, strong duality lets convex terms stand for the products of
prices and quantities in f. Without complementarity the MPEC is then a convex QP, whose value is a bound.
Branching on a violated pair (its multiplier is zero, or its slack is) raises it to the best point's value.

The code starts at `Responder.global_response` in responder.py. That tries a short walk, and then in turn:

    pairs/      that branch and bound
    walk/       one small QP in each critical region of the followers' parametric LCP
    spatial     SCIP's spatial branch and bound, for everything else

Their protocol is in `method`, and what they return in `outcome`. A *local response* is a stationary point,
and proves nothing. Every vector z holds the whole game's scaled variables, and every objective is minimised.

The other modules serve the searches and the certificate too:

    followers   the followers' response to given strategies
    local       a local response, by Ipopt along a homotopy
    nlp         the MPEC as the NLPs of that homotopy, without the distant limits that `far` finds
    cone        the MPEC linearised at a point, and the test of B-stationarity
    ray         the proof that a gain is unbounded
    existence   a feasible point, or the proof that there is none
"""
