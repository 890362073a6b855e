"""The errors and warnings that lsmodel raises."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The network, or the file that holds it, cannot be used as given."""


class ModelError(ValueError):
    """The declaration or an option is impossible, in itself or for these data."""


class LsmodelWarning(UserWarning):
    """A result was produced, but there is a doubt about it."""


class DataWarning(LsmodelWarning):
    """A rule was applied to the data, or they look unsuited to the model."""


class ConvergenceWarning(LsmodelWarning):
    """The optimiser stopped early, or the estimates run off to infinity."""


class IdentifiabilityWarning(LsmodelWarning):
    """The data barely determine part of the model."""


def warn(message: str, category: type[LsmodelWarning]) -> None:
    """Warn at the first caller outside the package, which is the line a user can change."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural unless it is 1."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(getattr(item, "item", lambda item=item: item)()) for item in items]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def subject(noun: str, items: Collection[object], singular: str, plural: str) -> str:
    """The items with a verb that agrees: "Layer 'a' has", or "Layers 'a', 'b' have"."""
    if len(items) == 1:
        return f"{noun} {listing(items)} {singular}"
    return f"{noun}s {listing(items)} {plural}"
