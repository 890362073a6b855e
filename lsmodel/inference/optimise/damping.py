"""A brake on the variance components that swing to and fro from round to round.

Each is updated once a round, with the other parameters held. Where those then respond strongly,
every round overshoots the last, and the fit never settles. Shorter steps end that, and leave the
fixed point where it is. The strengths of a new factor are held altogether, for its first rounds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lsmodel.inference.optimise.shrinkage import Shrunk
from lsmodel.inference.terms.base import Prior
from lsmodel.inference.terms.effects import Effects
from lsmodel.inference.terms.moments import Moments
from lsmodel.inference.terms.pair_effect import PairEffect
from lsmodel.inference.terms.reciprocity import Reciprocity
from lsmodel.inference.terms.shared import SharedFactors
from lsmodel.inference.terms.strengths import Strengths

_SWING = 0.5  # of the last move. Swings that halve each round need no help.
# A brake of b divides a step by about 1 + b. It doubles at each swing, between these bounds, and
# otherwise slackens, so that a value which has far to go is not held back.
_LIGHTEST, _HARDEST, _SLACKENING = 0.5, 4.0, 0.7
_STIFF = 1e3  # times a strength's ridge, which leaves it a thousandth of its step


class _Motion:
    """Some values, their last moves, and the brake on each."""

    def __init__(self, position: np.ndarray) -> None:
        self.position, self._move, self.brake = position, 0 * position, 0 * position
        self._turned = np.zeros(position.shape, bool)

    def follow(self, position: np.ndarray) -> np.ndarray:
        """Take note of a move, and return it."""
        move = position - self.position
        turned = move * self._move < -_SWING * self._move**2
        swings = turned & self._turned  # a single turn only corrects a start
        harder = np.clip(2 * self.brake, _LIGHTEST, _HARDEST)
        self.brake = np.where(swings, harder, _SLACKENING * self.brake)
        self.position, self._move, self._turned = position, move, turned
        return move


class Damping:
    """Follows the rounds of one solve."""

    def __init__(self) -> None:
        self._motions: dict[type, _Motion] = {}

    def __call__(self, shrunk: Shrunk, moments: Moments) -> Shrunk:
        """The priors that the next descent should use, and the estimate with them."""
        priors = dict(shrunk.priors)
        for kind, prior in shrunk.priors.items():
            if kind in (PairEffect, Reciprocity):
                priors[kind] = self._sprung(prior, prior.term.curvature(shrunk.estimate, moments))
            elif isinstance(prior.term, Effects):
                priors[kind] = self._held_back(prior, prior.term)
            elif kind is Strengths and shrunk.estimate.shared.fading.any():
                priors[kind] = _waiting(prior, shrunk.estimate.shared)
        terms = tuple(prior.term for prior in priors.values())
        return Shrunk(replace(shrunk.estimate, terms=terms), priors)

    def _motion(self, prior: Prior, position: np.ndarray) -> _Motion:
        if (kind := type(prior.term)) not in self._motions:
            self._motions[kind] = _Motion(position)
        return self._motions[kind]

    def _sprung(self, prior: Prior, information: np.ndarray) -> Prior:
        """The optimiser moves the size of a pair's effect, so that gets a spring to where it is."""
        values = prior.term.values
        motion = self._motion(prior, np.abs(values))
        motion.follow(np.abs(values))
        spring = motion.brake * information
        return prior._replace(ridge=prior.ridge + spring, pull=prior.pull + spring * values)

    def _held_back(self, prior: Prior, term: Effects) -> Prior:
        """The precision of node effects takes part of its step, on the log scale."""
        proposed = np.log(np.where(term.precision > 0, term.precision, 1))
        motion = self._motion(prior, proposed)
        excess = motion.follow(proposed) * motion.brake / (1 + motion.brake)
        motion.position, factor = proposed - excess, np.exp(-excess)
        return prior._replace(
            term=replace(term, precision=term.precision * factor),
            ridge=prior.ridge * factor[..., None],
        )


def _waiting(prior: Prior, shared: SharedFactors) -> Prior:
    """A new factor's strengths stay where they are until it has risen from the noise.

    Before that it is mostly uncertainty, for which every strength pays. They would all plunge,
    those of small layers through zero, and take with them a factor that was about to grow.
    """
    values = prior.term.values
    risen = shared.profile[~shared.fading]
    spring = _STIFF * prior.ridge * ~np.isin(np.arange(values.shape[1]), risen)
    return prior._replace(ridge=prior.ridge + spring, pull=prior.pull + spring * values)
