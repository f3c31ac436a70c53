"""Responses: the followers' to the leaders, and one leader's to its rivals."""
