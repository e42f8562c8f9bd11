"""The error with which this package refuses data or arguments."""


class InputError(ValueError):
    """The data or arguments do not allow what was asked, and the message says why.

    This is the only error that an analysis may catch and report in its summary. Any
    other ``ValueError``, such as one from NumPy, is a bug and must propagate.
    """
