"""What to tell a user who lacks an optional dependency."""

import contextlib
import importlib.metadata
from collections.abc import Iterator

from chirpband.framework.base.errors import InputError


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed. The message ends with the command that installs it."""


@contextlib.contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn an import that fails in this block into a `MissingExtra`."""
    try:
        yield
    except ImportError as error:
        # The extra's own packages are named, since an index may hold another project called chirpband.
        declared = (line.partition(";") for line in importlib.metadata.requires("chirpband") or ())
        packages = " ".join(f'"{package}"' for package, _, marker in declared if f'extra == "{extra}"' in marker)
        raise MissingExtra(f"{purpose} needs the extra {extra} ({error}): pip install {packages}") from None
