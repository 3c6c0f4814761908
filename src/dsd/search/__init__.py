"""Choosing among skills to do a task, with no training."""
