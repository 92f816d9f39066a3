"""The errors and warnings that chirpband raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the field and the fix."""


class ContractError(TypeError):
    """A subclass broke its interface. The message names the class and the method."""


class ChirpbandWarning(UserWarning):
    """A result needs a second look, or was obtained in a slower way than asked for."""


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a hint that names the closest of the `known` names, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
