"""Directing a shot: a timeline of steps, each tried many times in physics."""
