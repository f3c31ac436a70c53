"""Searches for an equilibrium. They only propose points, and `epec.certify` says what a point is worth.

    search            the entry: runs the method that the options name
    diagonalisation   Gauss-Seidel and Jacobi iteration of best responses
    penalty           the penalty method, which solves one NLP for all leaders
    auto              the default, which combines the others to suit the game
    linear_quadratic  Newton's method and the closest point, on the active sets of a linear-quadratic game
    mixed             mixed equilibria, by the double oracle method
    several           the search for several equilibria (`--all`), and for the extent of a continuum
    starts            starting points, and feasible points for given strategies
    best_point        keeps the best of the points at which the methods end
    lone_leader       what is special to a lone leader, whose game is an optimisation problem

A point z has the shape (variables,). It holds every variable of the scaled problem: the leaders' strategies,
and the followers' variables and multipliers. Every objective is minimised.
"""
