"""Lightning recipes and the `dsd-recipe` command."""
