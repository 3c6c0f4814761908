"""Putting a clip on a user's own skeleton, and writing it as BVH, glTF or FBX."""
