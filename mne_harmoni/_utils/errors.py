"""The error with which this package refuses data or arguments."""


class InputError(ValueError):
    """The data or arguments do not allow what was asked, and the message says why.

    Only this error may become a sentence of an answer. Any other ``ValueError``, such
    as one from NumPy, is a bug and must be raised.
    """
