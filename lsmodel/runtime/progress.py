"""What long fits show: a notice before they start, and a progress bar."""

from __future__ import annotations

import sys
from time import monotonic
from typing import Any

from lsmodel.errors import ModelError, counted

_PATIENCE = 2.0  # seconds before an automatic bar appears
_LONG = 60  # seconds, from which a silent wait looks like a hang


def describe_time(seconds: float) -> str:
    """A rough time as people write it."""
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)):
        if seconds >= length:
            return f"about {counted(round(float(f'{seconds / length:.2g}')), unit)}"
    return "under a second"


def announce(what: str, seconds: float, progress: bool | str, advice: str = "") -> None:
    """Say on the standard error that long work begins, unless no progress is wanted."""
    if seconds > _LONG:
        _say(f"{what} will take {describe_time(seconds)}. {advice}", progress)


class Overrun:
    """Says once that a fit has become long, if it was expected to be short."""

    def __init__(self, seconds: float, progress: bool | str) -> None:
        self._due = monotonic() + _LONG if seconds <= _LONG else None
        self._progress = progress

    def check(self) -> None:
        """Look at the clock."""
        if self._due is not None and monotonic() > self._due:
            self._due = None
            _say("this fit has run for a minute, longer than planned, and goes on.", self._progress)


def _say(text: str, progress: bool | str) -> None:
    if progress is not False and sys.stderr is not None:
        print(f"lsmodel: {text}".strip(), file=sys.stderr, flush=True)


def progress_bar(progress: bool | str, unit: str, total: int | None = None) -> Any:
    """A tqdm bar. ``"auto"`` shows it for long work, on a terminal or in a notebook."""
    if not (isinstance(progress, bool) or progress == "auto"):
        raise ModelError(f'progress is {progress!r}. Give True, False or "auto".')
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        unit=f" {unit}",
        leave=False,
        disable=not (watched if progress == "auto" else progress),
        delay=_PATIENCE if progress == "auto" else 0,
    )
