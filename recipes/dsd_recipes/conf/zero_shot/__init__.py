"""The tasks of `dsd-recipe zero-shot`. Hydra searches only folders that are packages."""
