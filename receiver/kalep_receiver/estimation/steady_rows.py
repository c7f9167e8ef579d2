"""The kernels of a steady run. A *row* is one frame and its margins, behind the whitened matched filter."""

import cmath

import numpy as np

from kalep_receiver.estimation import sums
from kalep_receiver.lanes.compiler import kernel
from kalep_receiver.lanes.intrinsics import transpose
from kalep_receiver.lanes.vector import LANES, view, view_from

RUN = 16 * sums.BLOCK  # periods


@kernel(fastmath=True)
def filter_row(
    parts: np.ndarray,
    origin: int,
    table: np.ndarray,
    time: float,
    step: float,
    phase: float,
    turn: float,
    out: np.ndarray,
) -> None:
    """Each output is first 16 partial sums. Those of 8 outputs make a square, whose transpose adds up by rows."""
    back = cmath.exp(-1j * phase)
    rotation = cmath.exp(-1j * turn)
    rows = view(table)
    room = np.zeros((2, LANES, LANES), np.float32)
    partial, by_output, totals = view(room)[0], view(room)[1], room[1, 0]
    for first in range(0, len(out), LANES // 2):
        count = min(LANES // 2, len(out) - first)
        for k in range(count):
            whole = int(time + (first + k) * step)
            row = rows[int((time + (first + k) * step - whole) * (len(table) - 1) + 0.5)]
            values = view_from(parts, 2 * (whole - origin))
            i, q = row[0][0] * values[0], row[1][0] * values[0]
            for n in range(1, table.shape[2]):
                i += row[0][n] * values[n]
                q += row[1][n] * values[n]
            partial[2 * k], partial[2 * k + 1] = i, q
        transpose(partial, 1, by_output, 1)
        for n in range(1, LANES):
            by_output[0] += by_output[n]
        for k in range(count):
            out[first + k], back = complex(totals[2 * k], totals[2 * k + 1]) * back, back * rotation


@kernel(fastmath=True)
def follow(
    parts: np.ndarray,
    erased: np.ndarray,
    table: np.ndarray,
    geometry: tuple[int, ...],
    references: np.ndarray,
    done: int,
    states: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Fill the rows that the samples allow, and the state after each. Returns their count; at a pulse, -1 less it."""
    origin, phases, first, length, lead, clean = geometry
    expected, slope, preamble = references[0], references[1], np.empty(references.shape[1], np.complex64)
    energy, information = np.vdot(expected, expected).real, np.vdot(slope, slope).real + 1e-20
    for number in range(len(rows)):
        start, stretch, phase, turn = states[number]
        step, offset = phases * (1 + stretch), clean - lead
        low = int(start + first - step * lead) - 1
        high = int(start + first + step * (rows.shape[1] - lead)) + table.shape[2] * LANES // 2 + 1
        if high - origin > len(erased):
            return number
        if low < origin or erased[low - origin : high - origin].any():
            return -1 - number
        filter_row(parts, origin, table, start + first + step * offset, step, phase + turn * offset, turn, preamble)
        gain = np.vdot(expected, preamble) / energy
        along_slope = (np.vdot(slope, preamble - gain * expected) * np.conj(gain)).real
        late = min(max(along_slope / (abs(gain) ** 2 + 1e-20) / information, -0.2), 0.2)
        is_first = done + number == 0  # it has no phase to go on from
        start, stretch = start + 0.3 * phases * late, stretch + 0.04 * late / length
        phase = phase + np.angle(gain) * (1.0 if is_first else 0.7)
        turn = turn + np.angle(gain) * (0.0 if is_first else 0.2) / length
        step = phases * (1 + stretch)
        filter_row(parts, origin, table, start + first - step * lead, step, phase - turn * lead, turn, rows[number])
        states[number + 1] = start + step * length, stretch, (phase + turn * length) % (2 * np.pi), turn
    return len(rows)


@kernel(fastmath=True)
def residuals(
    rows: np.ndarray,
    data: np.ndarray,
    places: np.ndarray,
    rotations: np.ndarray,
    taps: np.ndarray,
    first: int,
    stop: int,
) -> np.ndarray:
    """The mean power that is left in each of about equal runs of the periods from `first` to `stop`."""
    runs = max((stop - first) // RUN, 1)
    out, symbols = np.empty((len(rows), runs)), np.zeros(rows.shape[1], np.complex64)
    for number in range(len(rows)):
        for k in range(len(places)):
            symbols[places[k]] = data[number, k] * rotations[places[k]]
        left = (
            rows[number, first:stop]
            - sums.convolve(taps.reshape(1, -1), symbols[first - len(taps) + 1 :], stop - first)[0]
        ).view(np.float32)
        for run in range(runs):
            part = left[len(left) * run // runs : len(left) * (run + 1) // runs]
            out[number, run] = 2 * np.dot(part, part) / len(part)
    return out
