"""The paper's objective, with no tracking, trained through a learned model of the physics."""
