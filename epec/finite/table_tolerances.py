"""Tolerances for payoff tables and learning."""

# Payoff tables, with each player's payoffs scaled to a range of 1
TABLE_GAIN = 1e-9  # the most that a player may gain at an equilibrium
PATH_RESIDUAL = 1e-8  # how closely the path of logit equilibria is followed
VALUES_SETTLED = 1e-7  # value iteration ends at changes this small beside the largest reward
