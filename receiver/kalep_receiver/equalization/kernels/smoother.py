"""Expectation propagation: sweeps of the Kalman smoother that renew each symbol's message on the way."""

import functools
from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.kernels.gaussian import (
    eliminate,
    extend,
    forget,
    project,
    solve_offsets,
    update_and_shift,
)
from kalep_receiver.equalization.kernels.symbols import (
    Message,
    damp,
    extrinsic,
    keep_positive,
    load_message,
    moment_matcher,
)
from kalep_receiver.lanes.compiler import inline, kernel
from kalep_receiver.lanes.intrinsics import flush_denormals, real, where
from kalep_receiver.lanes.vector import Lanes, broadcast, view


@inline
def rank_one_step(mean: Lanes, variance: Lanes, outgoing: Message, old: Message, new: Message) -> tuple[Lanes, Lanes]:
    """How far a changed message shrinks the covariance and pulls the mean, by Sherman and Morrison."""
    gain = 1.0 / (variance * (outgoing[0] + new[0]))  # 1 + variance * change, in a form that cannot round below 0
    shrink = (new[0] - old[0]) * gain
    return shrink, (new[1] - old[1]) * gain - shrink * mean


@functools.cache
def smoother(fixed_order: int, shape: str, bits: int, axes: int, recursive: bool) -> Callable[..., None]:
    """The kernel for one alphabet. A `fixed_order` other than 0 unrolls it for that half-bandwidth."""
    match_moments = moment_matcher(shape, bits, axes)

    @kernel(fixed_order, shape, bits, axes, recursive)
    def smooth(
        grams: np.ndarray,
        matched: np.ndarray,
        pins: np.ndarray,
        feedback: np.ndarray,
        priors: np.ndarray,
        standards: np.ndarray,
        points: np.ndarray,
        alphas: np.ndarray,
        sequential: bool,
        scratch: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        """One sweep for each alpha; `out` gets the outgoing messages of the last. `sequential` is Schedule B."""
        order = fixed_order or grams.shape[2] - 1
        poles = len(feedback) - 1 if recursive else 0
        size = matched.shape[1]
        conditionals = view(scratch[0])
        messages = view(scratch[1])
        carried = view(scratch[2])
        covariance, mean, room = carried, carried[order + 1], view(scratch[3])[0]
        cross = carried[order + 2] if recursive else covariance[0]
        flush_denormals(True)

        for group in range(len(out)):
            window = view(grams)[group % len(grams)], view(matched)[group], size
            pin, prior = view(pins)[group % len(pins)], view(priors)[group % len(priors)]
            standard, result = view(standards)[group % len(standards)], view(out)[group]
            for k in range(size - 1, -1, -1):
                messages[k][0], messages[k][1] = standard[k][0], standard[k][1]
                eliminate(window, messages, feedback, poles, conditionals, k, -1, order)

            for sweep, alpha in enumerate(alphas):
                step, last = -1 if sweep % 2 else 1, sweep == len(alphas) - 1
                forget(mean, covariance, order)
                for visited in range(size + poles):
                    k = visited if step > 0 else size - 1 - visited
                    extend(mean, covariance, conditionals[k + order], order)
                    m, v = mean[0], real(cross[0])
                    if recursive:
                        m, v = project(mean, covariance, feedback, poles, step, order, cross)
                    v = max(v, 1e-20)

                    shrink, pull = v * 0.0, m * 0.0
                    symbol = k if step > 0 else k + poles  # the one whose variables are now all carried
                    if not recursive or symbol < size:
                        old, new = load_message(messages[symbol]), load_message(standard[symbol])
                        outgoing = extrinsic(m, v, old)
                        if alpha > 0.0:  # a pinned symbol keeps its standard message
                            posterior = match_moments(outgoing, prior[symbol], broadcast(points), room)
                            weight = where(pin[symbol] > 0.0, v * 0.0, alpha)
                            new = keep_positive(damp(posterior, outgoing, new, weight), outgoing)
                        messages[symbol][0], messages[symbol][1] = new
                        if sequential:
                            shrink, pull = rank_one_step(m, v, outgoing, old, new)
                        if last:
                            result[symbol][0], result[symbol][1] = outgoing
                    update_and_shift(mean, covariance, cross, shrink, pull, order)

                    if not last and visited >= poles:
                        eliminate(window, messages, feedback, poles, conditionals, k - step * poles, step, order)
        flush_denormals(False)

    return smooth


@kernel()
def smooth_shared(
    factor: np.ndarray,
    variances: np.ndarray,
    matched: np.ndarray,
    standard: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """The LMMSE equalizer for windows that share their conditionals, and so their marginal `variances`."""
    rows = broadcast(factor)
    means = view(scratch)
    message = load_message(broadcast(standard))
    size, order = matched.shape[1], factor.shape[1] - 3
    flush_denormals(True)
    for group in range(len(out)):
        solve_offsets(rows, view(matched)[group], message[1], size, order, means)
        for k in range(size):
            odd, even = means[k], means[k] * 0.0
            for j in range(min(order, k), 0, -1):
                odd, even = even, odd + rows[k + order][j] * means[k - j]
            means[k], result = odd + even, view(out)[group][k]
            result[0], result[1] = extrinsic(means[k], broadcast(variances)[k], message)
    flush_denormals(False)
