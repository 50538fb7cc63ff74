"""What bad or doubtful input raises."""


class InputError(ValueError):
    """An argument or file that cannot be used. The message says what was found and expected."""


class InputWarning(UserWarning):
    """Input that can be used, but is probably not what was meant."""
