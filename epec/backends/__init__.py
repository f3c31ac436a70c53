"""The only place where a solver is imported. Nothing here knows of games or leaders.

ipopt/      nonlinear programs, by any of three routes to Ipopt
scip/       global minimisation, with a bound that is passed on only where it is a proof
lp          linear programs, by HiGHS
qp          small dense convex QPs by DAQP, with their solutions verified, and tests of emptiness
trial_qp    the same QPs unverified, for points that a search only tries
minimax     the least of the largest of several quadratics, by SLSQP
preflight   a trial of the user's solver options before any solve
"""
