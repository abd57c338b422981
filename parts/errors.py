"""The one error for anything that a user typed or saved."""


class InputError(ValueError):
    """Bad input. The message is short, and names the cause and the place."""
