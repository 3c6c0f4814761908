"""Finding a skill by a phrase."""
