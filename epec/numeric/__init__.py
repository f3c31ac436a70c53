"""The problem compiled once: scaled, with sparse matrices and, where needed, CasADi functions."""
