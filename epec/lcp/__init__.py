"""The followers' conditions as a linear complementarity problem (LCP), and the ways to solve it.

It applies to a level whose conditions are affine and monotone, as those of LPs and convex QPs are.

    basis      the LCP's sparse data, and a factorised complementary basis
    tableau    Lemke's method around one basis, and the sensitivities that the searches use
    simplex    a starting active set from HiGHS, where the followers solve an LP
    interior   a starting active set from an interior-point method, where they do not
"""
