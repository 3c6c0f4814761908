"""The tasks of `dsd-recipe hierarchical`. Hydra searches only folders that are packages."""
