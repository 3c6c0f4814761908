"""The error for what a user can put right."""


class InputError(ValueError):
    """A bad file, key or value. The message names it and the remedy, and commands print it with no traceback.

    Examples:
        >>> try:
        ...     load_character("no_such_file.xml")
        ... except InputError as error:
        ...     message = str(error)
    """
