"""The errors and the warning that hawkesdask raises on purpose."""


class HawkesError(Exception):
    """Base of every error whose message names a cause that the user can act on."""


class InputError(HawkesError, ValueError):
    """An argument or an input file cannot be used as it is."""


class StoreError(HawkesError, OSError):
    """A store or a result is damaged, unfinished, too new, in use or cannot be written."""


class HawkesWarning(UserWarning):
    """Something about the data or the result that the user should know."""
