"""What happens from sweep to sweep on the paper's FIR channel: errors, negative variances and the fixed point."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kalep.profile import Profile
from kalep.sweep.plan import Batch, Plan
from kalep.sweep.simulation import transmit
from kalep_receiver.equalization.algorithms import ExpectationPropagation, Windows
from kalep_receiver.equalization.equalizer import equalize
from kalep_receiver.equalization.fixed_channel import FixedChannel
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes import workspace
from kalep_receiver.lanes.vector import LANES

SNR_DB = 18.0

_WINDOW, _EDGE = 4096, 64
_SETTLED = 1e-3


class Run(NamedTuple):
    algorithm: str
    alphas: tuple[float, ...]


class Trial:
    """One batch of samples, on which all runs are compared."""

    def __init__(self, bits: int, threads: int | None) -> None:
        self._plan, self._threads = Plan(Profile(channel="proakis-c")), threads
        self._bits, chunks = transmit(self._plan, SNR_DB, Batch(0, bits, range(bits)))
        self._samples, channel = np.concatenate(list(chunks)), self._plan.channel
        self._noise_var = channel.energy / 10 ** (SNR_DB / 10)
        self._model = FixedChannel(channel, self._noise_var, self._plan.modulation, Tuning(), complex_samples=False)
        self.default_alphas = tuple(Tuning().alphas_for(self._model.structure).tolist())

    def llr(self, run: Run, sweeps: int) -> np.ndarray:
        told = self._plan.channel, self._noise_var, "bpsk", run.algorithm
        return equalize(self._samples, *told, threads=self._threads, alphas=run.alphas[:sweeps])[: len(self._bits)]

    def ber_by_sweep(self, run: Run) -> dict[int, float]:
        """The kernel reports only its last sweep, so each count of sweeps is a run of its own."""
        total = len(run.alphas)
        counts = [count for count in (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100) if count < total] + [total]
        return {count: float(np.mean((self.llr(run, count) < 0) != self._bits)) for count in counts}

    def settled_share(self, run: Run) -> float:
        """The share of LLRs that the last forward and backward sweeps together moved by under 0.1%."""
        before, after = (self.llr(run, len(run.alphas) - back) for back in (2, 0))
        return float(np.mean(np.abs(after - before) < _SETTLED * np.abs(after)))

    def negative_shares(self, alphas: Sequence[float]) -> tuple[float, float]:
        """How often Minka's message has a negative variance in Schedule B's last sweep, undamped and damped."""
        model = self._model
        starts = np.linspace(0, len(self._bits) - _WINDOW, 4 * LANES, dtype=np.int64)
        equations = model.models(model.observe(self._samples), 0)[0].equations(starts, _WINDOW)
        no_prior = workspace.vectors((1, equations.matched.shape[1], 1), model.structure.real_type)
        schedule_b = ExpectationPropagation(model.structure, np.array(alphas), sequential=True)
        outgoing = schedule_b.outgoing_messages(Windows(equations, no_prior, (0, _WINDOW)))[:, _EDGE:-_EDGE].astype(
            float
        )
        precision, weighted_mean = outgoing[:, :, 0], outgoing[:, :, 1]
        # The true posterior has variance 1 - tanh^2 = 1 / cosh^2, and the standard message has precision 1.
        minka = np.cosh(weighted_mean.clip(-20, 20)) ** 2 - precision
        return float(np.mean(minka < 0)), float(np.mean(alphas[-1] * minka + 1 - alphas[-1] < 0))


def draw_runs(runs: Mapping[str, Run], rates: Mapping[str, Mapping[int, float]]) -> Figure:
    figure = Figure(figsize=(7, 6.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.set(title=f"proakis-c, bpsk, uncoded, {SNR_DB:g} dB", ylabel="alpha", xscale="log", yscale="log")
    bottom.set(xlabel="sweep", ylabel="BER", yscale="log")
    for label, run in runs.items():
        style = "-" if run.algorithm == "ep" else "--"
        top.plot(range(1, len(run.alphas) + 1), run.alphas, style, label=label)
        bottom.plot(list(rates[label]), list(rates[label].values()), style, marker=".")
    for axes in top, bottom:
        axes.grid(alpha=0.4)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
