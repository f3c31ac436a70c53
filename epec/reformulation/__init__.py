"""From the declared game to explicit conditions: the followers' KKT system, MPECs and the penalty NLP.

Start with these:

    problem           what comes out: numbered variables, rows, and the conditions of each player
    derive            the way there from a `Game`
    kkt               the KKT transformation of one follower
    equilibrium       a lower level that is given as complementarity conditions
    convexity         whether the KKT conditions are exactly the follower's optimal responses
    penalty           the penalty NLP of Leyffer and Munson, for all leaders at once
    duality           strong duality, to remove bilinear terms from a leader's objective
    mixed_extension   a game in mixed strategies as an ordinary game
    export            these reformulations as Pyomo models

The rest is the algebra underneath. `reader` turns Pyomo's expressions into the rows of `function`, by way of
`expressions`. `curvature` and `symmetric` prove convexity. `factorable`, `intervals` and `logistic` serve
interval arithmetic and SCIP.
"""
