"""Solve MPECs and EPECs, and prove whether the answer is a Nash equilibrium."""
