"""Trained models apart from their trainers, and running them in physics."""
