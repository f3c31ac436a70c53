"""The market models' tolerances."""

# Relative fall in marginal cost between a unit's segments that passes as rounding in the data.
SEGMENT_COST = 1e-6
# A sum this small beside its terms is a cancellation, and counts as zero.
CANCELLATION = 1e-12
# A competitive price this small beside the largest price is zero, so no percentage refers to it.
ZERO_PRICE = 1e-9
# Rights that exceed the congestion rent by this share of the market's turnover are still funded.
FUNDING = 1e-6
# A flow this small per unit transferred is rounding noise.
SENSITIVITY = 1e-10
# Rights may exceed a limit by this share of the flows that they cause on it, counted without sign.
OVERLOAD = 1e-7
# An award this close to none or all of its quote, as a share of the largest award, lies on that bound.
AWARD = 1e-8
# Sales may exceed a holding by this share, as rounding in the data.
HOLDING = 1e-9
# Awards in a point to check may overload a line by this share, as rounding for print. They are cut to fit.
PRINTED = 1e-3
# HiGHS's primal and dual tolerance in the auction, whose quantities and prices are scaled to about 1.
LINEAR_PROGRAM = 1e-9
# In a batch clearing, bids or quantities this close, relative to 1 + the largest of their kind, are equal.
BATCH_TIE = 1e-10
# A rate or a curvature this small beside the largest is rounding noise, and never enters a basis.
PIVOT = 1e-11
IMBALANCE = 1e-7  # an imbalance this small beside the largest quantity, or a shadow price this small, is zero
