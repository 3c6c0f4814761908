"""Exported G1 policies, ours and others', run from their files alone in a scene that none of them trained in."""
