"""Follows a channel through known or decided symbols: LMS on the taps, inside a second-order phase-locked loop.

Complex numbers are pairs of lanes. `taps[2 * phase + part][lag]` are a frame's taps before the loop's rotation.
"""

import numpy as np

from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import flush_denormals
from kalep_receiver.lanes.vector import Lanes, View, view

HOLD = 16  # symbols between two stored estimates
PHASOR_I, PHASOR_Q, TURN, POWER = range(4)  # the loop's state

Complex = tuple[Lanes, Lanes]


@inline
def multiply(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def predict(real: View, imag: View, symbols: View, newest: int, span: int, dimensions: int) -> Complex:
    i = q = real[0] * 0.0
    for lag in range(span):
        x = symbols[newest - lag]
        i, q = i + real[lag] * x[0], q + imag[lag] * x[0]
        if dimensions == 2:
            i, q = i - imag[lag] * x[1], q + real[lag] * x[1]
    return i, q


@inline
def adapt(
    real: View, imag: View, symbols: View, newest: int, span: int, dimensions: int, error: Complex, gains: View
) -> None:
    for lag in range(span):
        x = symbols[newest - lag]
        i, q = error[0] * x[0], error[1] * x[0]
        if dimensions == 2:
            i, q = i + error[1] * x[1], q - error[0] * x[1]
        real[lag] += i * gains[lag]
        imag[lag] += q * gains[lag]


@inline
def steer(loop: View, lead: Lanes, power: Lanes, gain: float, step: int) -> None:
    """Turn the phasor on by one symbol. `lead / power` is the angle by which the samples were ahead of it."""
    loop[POWER] += (power - loop[POWER]) * (1 / 32)
    angle = min(max(lead / (loop[POWER] + 1e-6), -3.0), 3.0)
    loop[TURN] += angle * (step * gain * gain / 4)
    turn = loop[TURN] * step + angle * gain
    length = loop[PHASOR_I] * loop[PHASOR_I] + loop[PHASOR_Q] * loop[PHASOR_Q]
    rotation = 1.5 - 0.5 * (length + turn * turn), turn
    loop[PHASOR_I], loop[PHASOR_Q] = multiply((loop[PHASOR_I], loop[PHASOR_Q]), rotation)


@inline
def blend(target: View, index: int, value: Lanes, step: int) -> None:
    """The backward pass averages its result with the forward pass's."""
    target[index] = value if step > 0 else (target[index] + value) * 0.5


@kernel()
def track(
    frames: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: tuple[np.ndarray, np.ndarray],
    tap_gains: np.ndarray,
    phase_gain: float,
    periods: tuple[int, int, int],
    knots: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Walk `range(*periods)`. `errors` get each sample less its prediction; `knots`, the taps every HOLD periods."""
    samples, symbols, present = frames
    phases, span, dimensions, step = samples.shape[2] // 2, state[0].shape[2], symbols.shape[2], periods[2]
    flush_denormals(True)
    for group in range(len(samples)):
        taps, loop, gains = view(state[0])[group], view(state[1])[group], view(tap_gains)[group]
        x = view(symbols)[group]
        for t in range(*periods):
            y, phasor, weight = view(samples)[group][t], (loop[PHASOR_I], loop[PHASOR_Q]), view(present)[group][t]
            lead = power = weight * 0.0
            for phase in range(phases):
                real, imag = taps[2 * phase], taps[2 * phase + 1]
                if t % HOLD == HOLD // 2:
                    knot = view(knots)[group][t // HOLD][phase]
                    for lag in range(span):
                        i, q = multiply((real[lag], imag[lag]), phasor)
                        blend(knot[lag], 0, i, step)
                        blend(knot[lag], 1, q, step)
                received = multiply((y[2 * phase], y[2 * phase + 1]), (phasor[0], -phasor[1]))
                expected = predict(real, imag, x, t, span, dimensions)
                error = (received[0] - expected[0]) * weight, (received[1] - expected[1]) * weight
                adapt(real, imag, x, t, span, dimensions, error, gains)
                lead += expected[0] * error[1] - expected[1] * error[0]
                power += expected[0] * expected[0] + expected[1] * expected[1]
                i, q = multiply(error, phasor)
                blend(view(errors)[group][t], 2 * phase, i, step)
                blend(view(errors)[group][t], 2 * phase + 1, q, step)
            steer(loop, lead, power, phase_gain, step)
    flush_denormals(False)
