"""The certificate: what a point is worth. It starts from the bare point, and trusts no claim of a search.

A certificate is made in this order:

1. `qualification` proves, once for the game, that the followers' KKT conditions describe all their responses.
2. `feasibility` completes a point that the user gave with the followers' response. A search's point has one.
3. `gains` takes each leader's global response, with its bound. `mixture` does the same in expectation. Where
   the followers have several responses (`optimal_face`), `support` finds one that leaves least to gain.
4. `confirmation` passes the point and each deviation, through `verification`, to the `verifier`, which
   evaluates the user's own expressions. It measures each gain there, against a `scale`, and drops any bound
   that it has reason to doubt.
5. `stationarity` finds the stationarity class of each leader.
6. `verdict` gives the status. Its function `certify` runs the last three steps.

Responses come from the responder, which remembers those that a search asked for against the same rivals. So
their bounds may be reused, but every point is verified afresh.
"""
