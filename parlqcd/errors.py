"""The failures that a user can act on. The commands print their message, and no traceback."""


class ParlqcdError(Exception):
    """Base of all errors that parlqcd raises on purpose."""


class InputError(ParlqcdError):
    """An input file, an argument or a gauge file is wrong."""


class NumericalError(ParlqcdError):
    """A solve did not converge, or a result is not a number."""


class StorageError(ParlqcdError):
    """Output could not be written."""
