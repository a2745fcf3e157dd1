"""What the models of motion and of clocks share: a rate that is a random walk, and modes that switch at random."""

from collections.abc import Sequence

import numpy as np

from receiver.support.arrays import Integers, Real


def walk_covariance(step_s: float) -> Real:
    """The covariance that a value and its rate gain in a step T, if the rate is a random walk of unit noise.

    Q = [[T^3 / 3, T^2 / 2], [T^2 / 2, T]].
    """
    return np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])


def transition_chances(dwells_s: Sequence[float], following: Sequence[Sequence[float]], step_s: float) -> Real:
    """(from, to) over one step, for modes that last `dwells_s` on average and are then left in those proportions."""
    staying, shares = np.exp(-step_s / np.array(dwells_s)), np.array(following, float)
    return np.asarray(np.diag(staying) + (1 - staying)[:, None] * shares / shares.sum(axis=1, keepdims=True))


def draw_modes(chances: Real, modes: Integers, random: np.random.Generator) -> tuple[Integers, Real]:
    """Each hypothesis's next mode, from its row of `chances`, and the log of its importance weight.

    Modes are drawn by the square roots of their chances, so that a rare one is there when its evidence comes.
    """
    proposal = np.sqrt(chances) / np.sqrt(chances).sum(axis=1, keepdims=True)
    drawn = (random.random((len(modes), 1)) > proposal.cumsum(axis=1)[modes, :-1]).sum(axis=1)
    return drawn, np.log(chances[modes, drawn] / proposal[modes, drawn])
