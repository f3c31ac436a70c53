"""Every numerical tolerance of the solver.

All but the relative gains apply to the scaled problem, in which variables and rows are of order one.
"""

# The verdict
GAIN = 1e-5  # default relative gain that still counts as an equilibrium
LEAST_GAIN = 1e-8  # the least that a user may ask for: below it, rounding would decide the verdict
