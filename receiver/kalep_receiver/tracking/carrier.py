"""The carrier's phase, which all paths share: a Kalman smoother on phase, frequency and drift.

From one subblock to the next, the phase grows by the frequency and the frequency by the drift, and each takes a random
step as well. How large those are is not known, so sixteen hypotheses run in the lanes of one vector, and the likeliest
is smoothed. An innovation beyond all expectation widens the covariance on the spot, which is how steps are followed.
"""

import functools
from typing import Any, NamedTuple, Self

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import log
from kalep_receiver.lanes.vector import LANES, view, view_from
from kalep_receiver.sums import SUBBLOCK

State = tuple[Any, ...]  # the means of phase, frequency and drift, then the upper triangle of their covariance

# Each hypothesis has a grade of phase noise and one of agility. The last two suit a Doppler correction that steps.
_JITTER = np.array([0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 3, 3, 3, 1, 2])
_AGILITY = np.array([0, 1, 2, 3, 0, 1, 2, 3, 0, 2, 3, 0, 2, 3, 4, 5])
# The variances of their steps in a subblock, from deviations in radians and symbols.
_STEPS = np.array(
    [
        np.radians([0.0, 0.1, 0.35, 1.2])[_JITTER] ** 2 * SUBBLOCK,
        np.array([2e-10, 5e-7, 1e-5, 2e-4, 1.2e-3, 5e-3])[_AGILITY] ** 2 * SUBBLOCK**3,
        np.array([0.0, 2e-9, 5e-8, 1e-6, 1e-6, 1e-6])[_AGILITY] ** 2 * SUBBLOCK**5,
    ]
)
_FIRST_DRIFT = np.array([1e-13, 3e-7, 4e-6, 3e-5, 3e-5, 3e-5])[_AGILITY] ** 2 * SUBBLOCK**4
_CALM = -2.0 * (_JITTER + _AGILITY)  # the hypotheses' log-probabilities before any evidence
_UPSET = 0.1**2, (0.004 * SUBBLOCK) ** 2  # the variances of a jump in phase and in frequency
_JUDGED = 2048  # subblocks; a longer block comes only while the carrier behaves as it did
_SURPRISE = 20.0  # a squared innovation over its variance


class Carrier(NamedTuple):
    """Frequencies are in radians a subblock. `phases` and `variances` have an entry for each subblock."""

    frequency: float = 0.0  # this and the next four are what was believed before the block
    drift: float = 0.0
    frequency_variance: float = 0.0
    drift_variance: float = 0.0
    scores: np.ndarray = _CALM
    phases: np.ndarray = np.zeros(0)
    variances: np.ndarray = np.zeros(0)
    evidence: np.ndarray = np.zeros(LANES)
    last: State = ()  # at the last subblock
    upsets: tuple[tuple[int, float], ...] = ()  # subblocks at which the carrier may have jumped, and by about how much

    def predicted(self, phase: float, subblocks: int) -> Self:
        """Over a long block, a drift that may be chance would lead far off the signal's frequency."""
        times, is_doubtful = np.arange(subblocks), subblocks > _JUDGED and self.drift**2 < 9 * self.drift_variance
        phases = phase + times * (self.frequency + (0 if is_doubtful else self.drift / 2) * times)
        return self._replace(phases=phases, variances=np.zeros(subblocks))

    def forecast(self) -> Self:
        """With the variances that the phases have if only the first is known."""
        times, best = np.arange(len(self.phases), dtype=float), self.scores.argmax()
        (jitter, agility, jerk), drift = _STEPS[:, best], self.drift_variance + _FIRST_DRIFT[best]
        wander = agility / 3 + times * (drift / 4 + times * jerk / 20)
        growth = jitter + times * (self.frequency_variance + times * wander)
        return self._replace(variances=times * growth)

    def updated(self, products: np.ndarray, energies: np.ndarray, may_step: bool = False) -> Self:
        """From each subblock's weighted sums of conj(prediction) * sample, and of |prediction|^2, under `phases`.

        Only if it `may_step` do the most agile hypotheses count. They would follow wrong decisions behind a deep
        null, and make a carrier slip after a short sync word.
        """
        measured, information = _measure(self.phases, products, energies)
        first = self.phases[0], self.frequency, self.drift, self.frequency_variance, self.drift_variance
        upset = np.zeros(len(measured))
        for subblock, size in self.upsets:
            upset[subblock] = max(size, upset[subblock])
        observed = measured, information, upset
        evidence = _likelihoods(tuple(each[:_JUDGED] for each in observed), first, _STEPS, _FIRST_DRIFT)
        evidence[_AGILITY > 3] -= 0 if may_step else 1e9
        best = int((self.scores + evidence).argmax())
        phases, variances, last = _smooth(observed, first, tuple(_STEPS[:, best]), _FIRST_DRIFT[best])
        return self._replace(phases=phases, variances=variances, evidence=evidence, last=last)

    def along_trend(self, first: int, stop: int, spread: float) -> Self:
        """Under fading, its last moves may be the paths' own. So it goes on as it went from `first` to `stop`."""
        count, turn = stop - first, 2 * np.pi * SUBBLOCK * spread
        phases, expected = self.phases[first:stop], 0.9 * self.drift
        frequency, drift = _trend(count) @ phases
        surprise = drift - expected
        chance = (2 * turn / count) ** 2 / (1 + SUBBLOCK * spread * count)
        drift = expected + surprise**3 / (surprise**2 + chance)
        frequency, ahead = frequency + drift * (count - 1) / 2, np.arange(len(self.phases) - stop + 1)
        phases = np.concatenate([self.phases[: stop - 1], phases[-1] + ahead * (frequency + drift / 2 * ahead)])
        last = phases[-1], frequency + drift * ahead[-1], drift, *(self.last[3:] or (0.0,) * 6)
        return self._replace(phases=phases, last=last)

    @property
    def is_calm(self) -> bool:
        """Whether the likeliest hypothesis is that with no phase noise and the steadiest frequency."""
        return not (self.scores + self.evidence).argmax()

    @property
    def jitter(self) -> float:
        """The deviation of the likeliest hypothesis' phase noise, in radians a symbol."""
        return float(_STEPS[0, (self.scores + self.evidence).argmax()] / SUBBLOCK) ** 0.5

    @property
    def agility(self) -> float:
        """The same for its frequency's steps."""
        return float(_STEPS[1, (self.scores + self.evidence).argmax()] / SUBBLOCK**3) ** 0.5

    def upset(self, subblock: int, is_large: bool = False) -> Self:
        place = min(max(subblock, 0), len(self.phases) - 1)
        return self._replace(upsets=(*self.upsets, (place, 50.0 if is_large else 1.0)))

    def loosened(self, deviation: float) -> Self:
        """With the frequency unsure by this many radians a symbol more."""
        return self._replace(frequency_variance=self.frequency_variance + (deviation * SUBBLOCK) ** 2)

    def carried(self, subblocks_on: float) -> tuple[float, "Carrier"]:
        """The frequency, in radians a symbol, this many subblocks after the last; and the other beliefs there."""
        if not self.last:
            return 0.0, Carrier()
        _, frequency, drift, _, _, _, frequency_variance, _, drift_variance = self.last
        scores = self.scores + self.evidence
        frequency_variance += drift_variance * subblocks_on**2 + _STEPS[1, scores.argmax()] * abs(subblocks_on)
        scores = 0.8 * (scores - scores.max()).clip(-12) + 0.2 * _CALM
        later = Carrier(0.0, drift, frequency_variance, drift_variance, scores)
        return (frequency + drift * subblocks_on) / SUBBLOCK, later


@functools.lru_cache(4)
def _trend(count: int) -> np.ndarray:
    """The rows that give the slope and the curvature of so many values, in their middle."""
    times = np.arange(count) - (count - 1) / 2
    squares = times**2 - np.mean(times**2)
    return np.array([times / (times @ times + 1e-9), 2 * squares / (squares @ squares + 1e-9)])


def _measure(phases: np.ndarray, products: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A strong subblock shows its phase by its angle. That of a weak one is mostly noise, and its Q alone says more."""
    measured, information, share = phases.copy(), np.zeros(len(phases)), energies / (energies + 4)
    measured[: len(products)] += np.arctan2(
        products.imag, (products.real - energies) * share + energies + 1e-30, dtype="f4"
    )
    information[: len(products)] = 2 * energies
    return measured, information


@inline
def predict(state: State, steps: State) -> State:
    phase, frequency, drift, pp, pf, pd, ff, fd, dd = state
    pd = pd + fd + 0.5 * dd
    cross = pf + ff + 0.5 * fd
    fd_new = fd + dd
    pp = pp + pf + 0.5 * state[5] + cross + 0.5 * pd + steps[0]
    means = phase + frequency + 0.5 * drift, frequency + drift, drift
    return (*means, pp, cross + pd, pd, ff + fd + fd_new + steps[1], fd_new, dd + steps[2])


@inline
def admit_step(state: State, measured: float, information: float, upset: float) -> State:
    phase, frequency, drift, pp, pf, pd, ff, fd, dd = state
    pp, ff = pp + upset * _UPSET[0], ff + upset * _UPSET[1]
    excess = max((phase - measured) * (phase - measured) * (1 / _SURPRISE) - pp - 1 / (information + 1e-30), 0.0)
    return phase, frequency, drift, pp + 8 * excess, pf + excess, pd, ff + excess, fd, dd


@inline
def correct(state: State, measured: float, information: float) -> State:
    phase, frequency, drift, pp, pf, pd, ff, fd, dd = state
    weight, innovation = information / (pp * information + 1.0), measured - phase
    p = pp * weight
    f = pf * weight
    d = pd * weight
    means = phase + p * innovation, frequency + f * innovation, drift + d * innovation
    return (*means, pp - p * pp, pf - p * pf, pd - p * pd, ff - f * pf, fd - f * pd, dd - d * pd)


@inline
def begin(first: State, drift_variance: Any) -> State:
    zero = drift_variance * 0.0
    phase = zero + first[0]
    frequency = zero + first[1]
    drift = zero + first[2]
    return phase, frequency, drift, zero + 3.0, zero, zero, zero + first[3], zero, drift_variance + first[4]


@kernel()
def _likelihoods(observed: tuple[np.ndarray, ...], first: State, steps: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    (measured, information, upset), out = observed, np.empty(LANES)
    state = begin(first, view_from(drifts, 0)[0])
    total = view_from(drifts, 0)[0] * 0.0
    for subblock in range(len(measured)):
        if information[subblock] > 0 or upset[subblock]:
            state = admit_step(state, measured[subblock], information[subblock], upset[subblock])
            spread, innovation = state[3] * information[subblock] + 1.0, state[0] - measured[subblock]
            total -= 0.5 * (log(spread) + innovation * innovation * information[subblock] / spread)
            state = correct(state, measured[subblock], information[subblock])
        state = predict(state, (view(steps)[0], view(steps)[1], view(steps)[2]))
    view_from(out, 0)[0] = total
    return out


@kernel()
def _smooth(
    observed: tuple[np.ndarray, ...], first: State, steps: State, drift_variance: float
) -> tuple[np.ndarray, np.ndarray, State]:
    """Forward, then back after Bryson and Frazier. The variances are only rough: the least of any later filter's."""
    measured, information, upset = observed
    state = last = begin(first, drift_variance)
    ahead = np.empty((len(measured), 4))
    phases = np.empty(len(measured))
    variances = np.empty(len(measured))
    for subblock in range(len(measured)):
        state = admit_step(state, measured[subblock], information[subblock], upset[subblock])
        ahead[subblock, 0], ahead[subblock, 1] = state[0], state[3]
        ahead[subblock, 2], ahead[subblock, 3] = state[4], state[5]
        last = correct(state, measured[subblock], information[subblock])
        state, variances[subblock] = predict(last, steps), last[3]
    p = f = d = 0.0
    for subblock in range(len(measured) - 1, -1, -1):
        phase, pp, pf, pd = ahead[subblock, 0], ahead[subblock, 1], ahead[subblock, 2], ahead[subblock, 3]
        f, d = p + f, 0.5 * p + f + d
        weight = information[subblock] / (pp * information[subblock] + 1)
        p += (measured[subblock] - phase - pp * p - pf * f - pd * d) * weight
        phases[subblock] = phase + pp * p + pf * f + pd * d
        if subblock + 1 < len(measured):
            variances[subblock] = min(variances[subblock], variances[subblock + 1] + steps[0])
    return phases, variances, last
