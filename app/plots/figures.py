"""Making and saving a figure."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chirpband.framework.base.errors import InputError
from chirpband.framework.base.storage import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Destination = str | os.PathLike[str] | None


def new_figure(width: float, height: float, **options: Any) -> "Figure":
    """Return a figure of this size in inches."""
    from matplotlib.figure import Figure  # Without pyplot there is no window and no global state.

    return Figure(figsize=(width, height), **options)


def saved(figure: "Figure", path: Destination, overwrite: bool, **options: Any) -> "Figure":
    """Return the figure, after writing it atomically if there is a path."""
    if path is not None:
        kind, content = Path(path).suffix[1:].lower() or "png", io.BytesIO()
        if kind not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{path}: the suffix must name an image format, such as .png or .pdf")
        figure.savefig(content, format=kind, **options)
        write_atomically(Path(path), [content.getvalue()], overwrite=overwrite)
    return figure
