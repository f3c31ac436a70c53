"""Finite games, which need no Pyomo model. This package is public.

dynamics     best-response dynamics on grids of strategies, and the verdict on a profile
equilibria   one Nash equilibrium, pure or mixed, of a table of payoffs
learning     Nash Q-learning in a stochastic game, with such a table in each state
"""
