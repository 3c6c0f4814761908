"""Retargeting: from a take on any skeleton to a clip of a character."""
