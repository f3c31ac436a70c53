"""Small random games, written in ways that change nothing, and an exact oracle that judges the verdicts.

Only `trial` imports the product.
"""
