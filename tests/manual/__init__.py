"""The tools that check the manual's pages and rewrite their generated parts.

docs/development/contributing.md describes the conventions that the pages follow.
"""
