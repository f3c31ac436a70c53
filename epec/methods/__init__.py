"""Searches for an equilibrium. They return a point; what it is worth is for the certificate to say."""
