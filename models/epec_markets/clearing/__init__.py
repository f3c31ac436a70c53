"""The system operator's (ISO's) clearing: the dispatch with the greatest declared welfare, and its prices.

pool        the market's rows as arrays of participants, which both forms of the clearing read
model       the clearing as a Pyomo follower, for games in which leaders foresee it. Start here.
batch       the same program in numbers, for many sets of bids at once, by `programs` and `pivoting`
diagnosis   why a market cannot clear
"""
