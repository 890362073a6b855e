"""Preconditioned L-BFGS on a batch of independent problems, one a row."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_MEMORY = 8  # steps; 3 to 20 is usual (Nocedal and Wright, 2006, section 7.2)
# The first backtracks at least halve a step, and the rest cut it to a tenth. Where every tie is
# predicted with certainty, there is no curvature left and a step can be 10¹⁵ times too long.
_BACKTRACKS, _GENTLE = 30, 10
_SUFFICIENT = 1e-4  # of the promised decrease: Armijo's usual constant
_ROUNDING = 1e-13  # of a sum over many pairs
# Along a factor itself the curvature is twice what the preconditioner assumes, and elsewhere equal.
_CAUTION = 0.75
_CACHED = 1 << 15  # numbers, or a quarter of a megabyte


class Point(NamedTuple):
    """Positions and gradients ``(problem, parameter)``, and values ``(problem,)``.

    ``blur`` is how far single precision may have put a value off.
    """

    position: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    blur: np.ndarray


@dataclass
class Descent:
    """The state of a minimisation. The history stays useful while the objective changes a little.

    ``settled`` marks the problems whose next step promises less than the tolerance, and ``stuck``
    those where no step along a fresh direction went down.
    """

    history: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(
        default_factory=lambda: deque(maxlen=_MEMORY)
    )
    settled: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    stuck: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))


def descend(
    state: Descent,
    point: Point,
    evaluate: Callable[[np.ndarray, np.ndarray], Point],
    precondition: Callable[[np.ndarray], np.ndarray],
    tolerance: np.ndarray,
    max_steps: int,
    on_step: Callable[[], None],
) -> tuple[np.ndarray, int]:
    """Take up to ``max_steps`` steps, and return where they end and how many they were.

    ``evaluate(position, active)`` may skip the problems that are not active.
    """
    state.settled, state.stuck = np.zeros((2, len(point.value)), bool)
    for step in range(max_steps + 1):
        direction = _direction(state, point.gradient, precondition)
        slope = np.vecdot(direction, point.gradient)
        # A gain that rounding would hide cannot be asked for.
        state.settled |= np.abs(slope) / 2 <= np.maximum(tolerance, _ROUNDING * np.abs(point.value))
        active = ~(state.settled | state.stuck)
        if step == max_steps or not active.any():
            break
        moved, failed = _backtrack(point, direction, slope, 1.0 * active, evaluate)
        if failed.any() and state.history:
            state.history.clear()
        else:
            state.stuck |= failed
        _remember(state, moved.position - point.position, moved.gradient - point.gradient)
        point = moved
        on_step()
    # The last direction has been paid for, and is too short to need checking.
    free = np.where(
        (state.settled & (slope < 0) & (-slope <= 2 * tolerance))[:, None], direction, 0
    )
    return point.position + free, step


def _direction(
    state: Descent, gradient: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    direction, shares = -gradient, []
    for move, change, inverse in reversed(state.history):
        shares.append(inverse * np.vecdot(move, direction))
        _add(direction, -shares[-1], change)
    direction = precondition(direction)
    direction *= _CAUTION
    for move, change, inverse in state.history:
        _add(direction, shares.pop() - inverse * np.vecdot(change, direction), move)
    return direction


def _add(out: np.ndarray, factors: np.ndarray, rows: np.ndarray) -> None:
    """In pieces whose products stay in the cache, which a large network's whole would not."""
    step = max(_CACHED // len(out), _CACHED // 64)
    for start in range(0, out.shape[1], step):
        out[:, start : start + step] += factors[:, None] * rows[:, start : start + step]


def _remember(state: Descent, move: np.ndarray, change: np.ndarray) -> None:
    curvature = np.vecdot(move, change)
    if (convex := curvature > 0).any():
        inverse = np.divide(1, curvature, out=np.zeros_like(curvature), where=convex)
        state.history.append((move, change, inverse))


def _backtrack(
    point: Point,
    direction: np.ndarray,
    slope: np.ndarray,
    length: np.ndarray,
    evaluate: Callable[[np.ndarray, np.ndarray], Point],
) -> tuple[Point, np.ndarray]:
    best, searching = point, length > 0
    for tries in range(_BACKTRACKS):
        with np.errstate(all="ignore"):
            trial = evaluate(point.position + length[:, None] * direction, searching)
            rise = trial.value - point.value
            if trial.blur.any():
                # Slopes can tell a rise too small for the values to show (Hager and Zhang, 2005).
                by_slopes = length * (slope + np.vecdot(direction, trial.gradient)) / 2
                rise = np.where(np.abs(rise - by_slopes) < trial.blur, by_slopes, rise)
            accepted = searching & (rise <= _SUFFICIENT * length * slope) & np.isfinite(rise)
            vertex = -slope * length / (2 * (rise - slope * length))
        if accepted.all():
            return trial, ~accepted
        if best is point:
            best = Point(*(array.copy() for array in point))
        for kept, tried in zip(best, trial, strict=True):
            kept[accepted] = tried[accepted]
        searching = searching & ~accepted
        if not searching.any():
            break
        length = length * np.clip(np.nan_to_num(vertex), 0.1, 0.5 if tries < _GENTLE else 0.1)
    return best, searching
