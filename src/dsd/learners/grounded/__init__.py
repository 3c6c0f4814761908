"""Learning the loops of motion data by gradients through a learned model of the physics."""
