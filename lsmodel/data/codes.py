"""Codes for "not observed": those that ``missing=`` declares, and values that look like some."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsmodel.errors import DataError

_SIENA = (9, 10, 11)
"""RSiena's codes among 0/1 ties: missing, impossible and certain."""

_SENTINELS = (-9999, -999, -99, -9, 99, 999, 9999)
_GAP = 3  # the largest real count is seldom this many times the next
_FEWEST = 5  # ties in a layer, below which any gap between values is chance


@dataclass(frozen=True)
class Codes:
    """The numbers, and the words in lower case, that stand for a value that was not observed."""

    values: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()

    @classmethod
    def of(cls, missing: Any) -> Codes | None:
        """``missing=`` as it was given. A text that spells a number counts as that number."""
        if missing is None or isinstance(missing, Codes):
            return missing
        several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | Mapping)
        values, words = [], set()
        for code in missing if several else [missing]:
            if isinstance(code, bool) or not isinstance(code, numbers.Real | str):
                raise DataError(
                    f"missing has {code!r}. Give the numbers or words that mean not observed, as "
                    "in missing=[9, 10]."
                )
            try:
                values.append(value := float(code))
            except ValueError:
                value = np.nan
            if not np.isfinite(value):  # text never holds an infinite number, only such a word
                words.add(str(code).strip().lower())
        return cls(tuple(values), frozenset(words))

    def blank(self, values: np.ndarray) -> np.ndarray:
        """The values with NaN for each code. The array is never written to."""
        # Single precision holds -99.9 as another number than double precision does.
        with np.errstate(over="ignore"):
            codes = np.array(self.values, values.dtype if values.dtype.kind == "f" else float)
        found = np.isin(values, codes)
        return np.where(found, np.nan, values) if found.any() else values

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Have these codes known wherever cells are told from numbers, in this thread."""
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)


Missing = float | str | Iterable[float | str] | Codes
NO_CODES = Codes()
_IN_FORCE = ContextVar("missing", default=NO_CODES)


def declared() -> Codes:
    """The codes of the data that are being read."""
    return _IN_FORCE.get()


@dataclass
class Survey:
    """The usual codes among a layer's values, and the range of the other values."""

    found: Counter[int] = field(default_factory=Counter)
    lowest: float = 0.0
    highest: float = 0.0
    n_ties: int = 0

    def add(self, values: np.ndarray) -> None:
        """Take in more of the layer's values."""
        if values.dtype.kind == "b":
            return
        self.n_ties += int(np.count_nonzero(values != 0))
        low, high = (float(end.reduce(values, initial=0)) for end in (np.fmin, np.fmax))
        codes = [code for code in (*_SIENA, *_SENTINELS) if low <= code <= high]
        for code in codes:
            if count := int(np.count_nonzero(values == code)):
                self.found[code] += count
        if low in codes or high in codes:
            values = values[~np.isin(values, codes)]
            low, high = (float(end.reduce(values, initial=0)) for end in (np.fmin, np.fmax))
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)

    def suspects(self) -> list[int]:
        """The usual codes that stand far apart from every other value."""
        if self.n_ties < _FEWEST or self.lowest == self.highest:
            return []
        reach = _GAP * max(self.highest, -self.lowest)

        def apart(code: int) -> bool:
            if code in _SIENA:
                return (self.lowest, self.highest) == (0, 1)
            return abs(code) > reach or (code < 0 and self.lowest == 0)

        return sorted(filter(apart, self.found))
