"""`python -m dsd_recipes` is `dsd-recipe`."""

from dsd_recipes.cli import main

main()
