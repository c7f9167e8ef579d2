"""Expectation propagation: sweeps of the Kalman smoother that renew each symbol's message on the way."""

import functools
from collections.abc import Callable

import numpy as np

from receiver.kernels.compiler import kernel
from receiver.kernels.gaussian import eliminate, extend, project, update_and_shift
from receiver.kernels.lanes import flush_denormals, view, where
from receiver.kernels.symbols import damp, extrinsic, keep_positive, match_moments


@functools.cache
def smoother(fixed_order: int, bits: int, recursive: bool) -> Callable[..., None]:
    """The kernel for one alphabet. A `fixed_order` other than 0 unrolls it for that half-bandwidth."""

    @kernel
    def smooth(
        grams: np.ndarray,
        matched: np.ndarray,
        pins: np.ndarray,
        feedback: np.ndarray,
        priors: np.ndarray,
        standards: np.ndarray,
        levels: np.ndarray,
        alphas: np.ndarray,
        sequential: bool,
        scratch: tuple[np.ndarray, ...],
        out: np.ndarray,
    ) -> None:
        """One sweep for each alpha; `out` gets the outgoing messages of the last. `sequential` is Schedule B."""
        order = fixed_order or grams.shape[2] - 1
        poles = len(feedback) - 1 if recursive else 0
        size = matched.shape[1]
        conditionals, messages, carried = view(scratch[0]), view(scratch[1]), view(scratch[2])
        covariance, mean, scores = carried, carried[order + 1], view(scratch[3])[0]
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
                for i in range(order + 1):
                    mean[i] = 0.0
                    for j in range(i, order + 1):
                        covariance[i][j] = 0.0

                for visited in range(size + poles):
                    k = visited if step > 0 else size - 1 - visited
                    extend(mean, covariance, conditionals[k + order], order)
                    if recursive:
                        m, v = project(mean, covariance, feedback, poles, step, order, cross)
                    else:
                        m, v = mean[0], cross[0]

                    v = max(v, 1e-20)
                    shrink = pull = v * 0.0
                    symbol = k if step > 0 else k + poles
                    if not recursive or symbol < size:
                        old = messages[symbol][0], messages[symbol][1]
                        outgoing = extrinsic(m, v, old)
                        if last:
                            result[symbol][0], result[symbol][1] = outgoing
                        new = standard[symbol][0], standard[symbol][1]
                        if alpha > 0.0:
                            posterior = match_moments(outgoing, prior[symbol], levels, bits, scores)
                            new = damp(posterior, outgoing, new, where(pin[symbol] > 0.0, shrink, alpha))
                            new = keep_positive(new, outgoing)
                        messages[symbol][0], messages[symbol][1] = new
                        if sequential:
                            # 1 + v * (change of precision), in a form that rounding cannot make negative
                            gain = 1.0 / (v * (outgoing[0] + new[0]))
                            shrink = (new[0] - old[0]) * gain
                            pull = (new[1] - old[1]) * gain - shrink * m
                    update_and_shift(mean, covariance, cross, shrink, pull, order)

                    if not last and visited >= poles:
                        eliminate(window, messages, feedback, poles, conditionals, k - step * poles, step, order)
        flush_denormals(False)

    return smooth
