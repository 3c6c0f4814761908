"""What every training recipe shares: PPO, the Lightning loop, and the run folder."""
