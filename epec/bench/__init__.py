"""Regression runs: solve a suite's cases, re-check each answer, and compare with references."""
