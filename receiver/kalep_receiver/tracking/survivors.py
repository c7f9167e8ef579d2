"""The scout's detector, with a phase-locked loop in each survivor.

With one survivor it is a decision-feedback equalizer. With 16 it is a reduced-state Viterbi detector, and the lanes of
a vector are its states: the subsets of the constellation in which the last few symbols lay. What a state leaves open is
fed back from the survivor's own decisions.
"""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.functions import dot, least, power_of, scaled
from kalep_receiver.lanes.intrinsics import (
    compose,
    conj,
    evens,
    first_lane,
    imag,
    low_bits,
    odds,
    permute,
    real,
    tag,
    where,
)
from kalep_receiver.lanes.vector import LANES, Lanes, View, broadcast, view
from kalep_receiver.sums import SUBBLOCK
from kalep_signal.modulation import Modulation

_RING, _DEPTH = 512, 64  # steps whose choices are held, and after which all survivors agree
_LANE_BITS = 4
_CELLS, _CELLS_A_UNIT = 128, 40  # of each axis of the slicer's table


def detect(
    samples: np.ndarray,
    taps: np.ndarray,
    earlier: np.ndarray,
    described: tuple[np.ndarray, np.ndarray],
    modulation: Modulation,
    gain: float,
    is_narrow: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The symbols, and the carrier's phase in the middle of each subblock. `gain` is the loop's.

    The symbols follow the `earlier` ones, and are `described` by their known values and their rotations.
    """
    taps, points = np.append(taps, np.zeros(2, np.complex64)), in_subsets(modulation)
    echoes = np.convolve(np.append(np.zeros_like(taps), earlier[-len(taps) :])[-len(taps) :], taps)[len(taps) :]
    results = np.empty_like(samples), np.empty(-(-len(samples) // SUBBLOCK))
    if is_narrow:
        search, tables = _follow, _slicer(modulation)
    else:
        search, size = _searcher(len(points)), max(len(points), LANES)
        tables = workspace.gather(np.resize(points, size), np.arange(size).reshape(-1, LANES), np.complex64)
    search(samples, taps, echoes, *described, points, tables, np.float32(gain), *results)
    return results


@functools.cache
def _slicer(modulation: Modulation) -> np.ndarray:
    """For each cell of a grid, the number of the nearest point."""
    axis = (np.arange(_CELLS) + 0.5 - _CELLS / 2) / _CELLS_A_UNIT
    return np.abs((axis[:, None] + 1j * axis)[..., None] - in_subsets(modulation)).argmin(axis=2).astype(np.uint8)


@inline
def _cell(value: float) -> np.uint32:
    return np.uint32(np.int32(min(np.float32(_CELLS - 1), max(np.float32(0), value + np.float32(_CELLS / 2)))))


@kernel(fastmath=True)
def _follow(
    samples: np.ndarray,
    taps: np.ndarray,
    first_echoes: np.ndarray,
    known: np.ndarray,
    rotations: np.ndarray,
    points: np.ndarray,
    nearest: np.ndarray,
    gain: np.float32,
    decided: np.ndarray,
    phases: np.ndarray,
) -> None:
    one, zero = np.float32(1), np.float32(0)
    phase = rate = step = zero
    back, symbol, to_cells = np.complex64(1), np.complex64(0), np.complex64(_CELLS_A_UNIT / taps[0])
    for t in range(len(samples)):
        y, echo = back * samples[t], first_echoes[t] if t < len(first_echoes) else np.complex64(0)
        # The loop acts a symbol late, so that the next decision need not wait for it.
        back, phase = back * np.complex64(complex(one - step * step * np.float32(0.5), -step)), phase + step
        for lag in range(2, min(len(taps) - 2, t + 1)):
            echo += taps[np.uint64(lag)] * decided[np.uint64(t - lag)]
        turn, last_echo = to_cells * np.conj(rotations[t]), taps[1] * symbol
        seen = (y - echo) * turn - symbol * (taps[1] * turn)
        decided[t] = symbol = known[t] + points[nearest[_cell(seen.real), _cell(seen.imag)]] * rotations[t]
        error = min(max((y * np.conj(echo + last_echo + taps[0] * symbol)).imag, -one), one) * gain
        rate, step = rate + error * (gain * np.float32(0.125)), rate + error
        if t % SUBBLOCK == SUBBLOCK // 2 or t == len(samples) - 1:
            phases[t // SUBBLOCK], back = phase, scaled(back, np.float32(1.5) - np.float32(0.5) * power_of(back))


@functools.cache
def in_subsets(modulation: Modulation) -> np.ndarray:
    """The points, ordered so that each quarter has those that lie farthest apart, as Ungerboeck divides them."""
    subsets = [modulation.points.astype(np.complex64)]
    while len(subsets) < min(4, len(modulation.points)):
        subsets = [half for subset in subsets for half in _halves(subset)]
    return np.concatenate(subsets)


def _halves(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point in turn, the nearest to those placed first, goes to the other side than its nearest neighbour."""
    sides, distances = {0: 0}, np.abs(points[:, None] - points)
    while len(sides) < len(points):
        _, point, placed = min((distances[a, b], a, b) for a in range(len(points)) if a not in sides for b in sides)
        side = 1 - sides[placed]
        sides[point] = side if 2 * list(sides.values()).count(side) < len(points) else 1 - side
    is_second = np.array([sides[point] for point in range(len(points))], bool)
    return points[~is_second], points[is_second]


@inline
def _survivors(first: Lanes, second: Lanes) -> Lanes:
    """The cheaper of each two neighbouring states' ways on: into the first subset, then into the second."""
    return min(evens(first, second), odds(first, second))


@functools.cache
def _searcher(count: int) -> Callable[..., None]:
    size = max(count // 4, 1)  # of a subset
    mask = (count << _LANE_BITS) - 1

    @inline
    def cheapest(seen: Lanes, costs: Lanes, heard: np.ndarray, energies: np.ndarray, subset: int) -> Lanes:
        """For each state, the cost of the subset's nearest point, with the point and the state in its lowest bits."""
        best, points = costs, broadcast(heard)
        for point in range(subset * size, (subset + 1) * size):
            cost = (costs + energies[point]) - real(seen) * real(points[point]) - imag(seen) * imag(points[point])
            cost = tag(cost, view(_LANES)[0] + (point << _LANE_BITS), mask)
            best = min(cost, best) if point > subset * size else cost
        return best

    @inline
    def looked_up(tables: View, label: Lanes, factor: Lanes) -> Lanes:
        """Each lane's point, times a factor."""
        value = permute(tables[0] * factor, label)
        for row in range(1, count // LANES):
            value = where((label >> _LANE_BITS) == row, permute(tables[row] * factor, label), value)
        return value

    @kernel(count)
    def search(
        samples: np.ndarray,
        taps: np.ndarray,
        first_echoes: np.ndarray,
        known: np.ndarray,
        rotations: np.ndarray,
        points: np.ndarray,
        tables: np.ndarray,
        gain: np.float32,
        decided: np.ndarray,
        phases: np.ndarray,
    ) -> None:
        """`tables` has the points in lanes. Each step prepares the next sample before it knows which states survive."""
        echo_room, choices = np.zeros((len(taps), LANES), np.complex64), np.zeros((_RING, LANES), np.int32)
        heard = (2 * taps[0] * points).astype(np.complex64)
        energies = (np.abs(taps[0] * points) ** 2).astype(np.float32)
        echoes, weights, own, y = view(echo_room), broadcast(taps), view(_LANES)[0], broadcast(samples)
        for lag in range(len(first_echoes)):
            echoes[lag] = broadcast(first_echoes)[lag]
        costs = phase = rate = step = real(echoes[0]) * 0.0
        back, echo, left, traced = compose(costs + 1.0, costs), echoes[0], y[0] - echoes[0], 0

        for t in range(len(samples)):
            # The loop acts a symbol late, so that the next decision need not wait for it.
            back, phase = back * compose(1.0 - step * step * 0.5, -step), phase + step
            ahead, later_echo = back * y[min(t + 1, len(samples) - 1)] - echoes[1], echoes[1]
            if rotations[t].real or rotations[t].imag:
                rotation = broadcast(rotations)[t]
                seen, start = left * conj(rotation) if rotations[t] != 1 else left, costs + dot(left, left)
                costs = _survivors(cheapest(seen, start, heard, energies, 0), cheapest(seen, start, heard, energies, 1))
                if count > 2:
                    more = cheapest(seen, start, heard, energies, 2), cheapest(seen, start, heard, energies, 3)
                    costs = _survivors(costs, _survivors(*more))
                parent = low_bits(costs)
                label = (parent & mask) >> _LANE_BITS
                symbol = looked_up(view(tables), label, rotation)
                last_echo = looked_up(view(tables), label, rotation * weights[1])
                left, echo = permute(left, parent), permute(echo, parent)
                ahead, later_echo = permute(ahead, parent), permute(later_echo, parent)
                back, phase, rate = permute(back, parent), permute(phase, parent), permute(rate, parent)
            else:
                parent, symbol = own, broadcast(known)[t]
                last_echo, miss = symbol * weights[1], left - symbol * weights[0]
                costs = costs + dot(miss, miss)
            view(choices)[t & (_RING - 1)] = parent & mask

            error = min(max(imag((left + echo) * conj(echo + symbol * weights[0])), -1.0), 1.0) * gain
            rate, step = rate + error * (gain * 0.125), rate + error
            left, echo = ahead - last_echo, later_echo + last_echo
            for lag in range(1, len(taps) - 2):
                echoes[lag] = permute(echoes[lag + 1], parent) + symbol * weights[lag + 1]

            is_last = t == len(samples) - 1
            if t % SUBBLOCK == SUBBLOCK // 2 or is_last:
                lowest = least(tag(costs, own, LANES - 1))
                leader = low_bits(lowest) & (LANES - 1)
                costs, back = costs - lowest, back * (1.5 - 0.5 * min(dot(back, back), 2.0))
                phases[t // SUBBLOCK] = first_lane(permute(phase, leader))
                if t - traced >= _RING - 2 * SUBBLOCK or is_last:
                    state = first_lane(leader)
                    for k in range(t, traced - 1, -1):
                        choice_made = choices[k & (_RING - 1), state]
                        decided[k] = known[k] + points[choice_made >> _LANE_BITS] * rotations[k]
                        state = choice_made & (LANES - 1)
                    traced = t - _DEPTH
        echo_room[0, 0] = 0  # a view does not keep its array alive

    return search


_LANES = np.arange(LANES, dtype=np.int32).reshape(1, LANES)
