"""Finding skills that the data does not have: propose, play in physics, and keep what is new and natural."""
