"""The problem compiled once: scaled, with sparse matrices and, where needed, CasADi functions.

    compiled     `Compiled`, the game as every search and certificate sees it
    rows         all rows as one vector function, with derivatives; `terms` and `tape` hold its two parts
    scaling      a unit for each variable and a size for each row, with `monomials` for nonlinear terms
    offsets      a new origin for each variable that lies far from zero
    polish       Newton's method on an active set, which takes a point to full precision
    active_set   a dense convex QP, from the solution of a nearby one

`arrays`, `entries` and `factors` hold array types, sparse triplets and sparse LU factors.
"""
