"""The equalizer for a known channel, on an array or on a stream."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kalep_receiver.equalization.known import KnownChannelEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.interfaces import HeldObservation
from kalep_signal.channel import Channel
from kalep_signal.checks import check_variance, check_vector
from kalep_signal.modulation import Modulation, rotations_of
from kalep_signal.sample_buffer import SampleBuffer

Points = str | ArrayLike | Mapping[str, complex] | Mapping[int, complex]


class Equalizer:
    """Turns a stream of samples, one a symbol, into LLRs, ln P(0)/P(1). Where the stream is cut changes nothing.

    `noise_var` is E|w|^2 per sample; the noise is complex if the samples are. The other arguments are those of
    `equalize`. LLRs come out a window at a time, and `flush` gives the rest.

    >>> equalizer = Equalizer(Channel([1.0, 0.5]), noise_var=0.01)
    >>> llr = [equalizer.process([1.0, -0.5]), equalizer.process([-1.5]), equalizer.flush()]
    >>> np.sign(np.concatenate(llr))
    array([ 1., -1., -1.], dtype=float32)
    """

    def __init__(
        self,
        channel: Channel,
        noise_var: float,
        modulation: Points = "bpsk",
        algorithm: str = "ep",
        *,
        threads: int | None = None,
        sweeps: int | None = None,
        alphas: Sequence[float] | None = None,
        window: int | None = None,
        overlap: int | None = None,
        beam_width: int | None = None,
        rotation_deg: ArrayLike | None = None,
    ) -> None:
        tuning = Tuning(algorithm, sweeps, alphas, window, overlap, beam_width, threads)
        self._equalizer = KnownChannelEqualizer(channel, Modulation.of(modulation), tuning, rotations_of(rotation_deg))
        self._noise_var = check_variance("noise_var", noise_var)
        self._equalizer.windows(self._noise_var, is_complex=False)  # a link that it cannot take is refused at once
        self.reset()

    def process(self, chunk: ArrayLike) -> np.ndarray:
        """The LLRs that these samples complete. A chunk that is refused leaves the stream as it was."""
        if len(samples := check_vector("samples", chunk)):
            was_real = len(self._buffer) and not np.iscomplexobj(self._buffer.samples())
            if was_real and np.iscomplexobj(samples) and not self._equalizer.is_always_complex:
                raise ValueError("samples turned from real to complex in mid-stream; call reset() first")
            self._buffer.append(samples)
        window, before, after = self._equalizer.windows(self._noise_var, np.iscomplexobj(self._buffer.samples()))
        llr = self._release((self._buffer.end - after - self._position) // window * window)
        self._buffer.drop_before(self._position - before - after)
        return llr

    def flush(self) -> np.ndarray:
        """End the stream and return its remaining LLRs. The next sample starts a new one."""
        llr = self._release(self._buffer.end - self._position)
        self.reset()
        return llr

    def reset(self) -> None:
        """Forget the stream, with the samples not yet equalized."""
        self._buffer, self._position = SampleBuffer(), 0

    def _release(self, symbols: int) -> np.ndarray:
        if symbols <= 0:
            return np.empty(0, np.float32)
        observation = HeldObservation(self._buffer.samples(), self._buffer.start, self._noise_var)
        start, self._position = self._position, self._position + symbols
        return self._equalizer.equalize(observation, np.array([start]), symbols, None)[0]


def equalize(
    samples: ArrayLike,
    channel: Channel,
    noise_var: float,
    modulation: Points = "bpsk",
    algorithm: str = "ep",
    prior: ArrayLike | None = None,
    threads: int | None = None,
    *,
    sweeps: int | None = None,
    alphas: Sequence[float] | None = None,
    window: int | None = None,
    overlap: int | None = None,
    beam_width: int | None = None,
    rotation_deg: ArrayLike | None = None,
) -> np.ndarray:
    """The LLRs, ln P(0)/P(1), of the bits of n symbols, from their n samples.

    noise_var:  E|w|^2 per sample; the noise is complex if the samples are
    modulation: bpsk, pam4, qpsk, psk8, qam16, qam64, or the points, by label
    algorithm:  ep, ep-a, lmmse, dfe, bcjr or beam
    prior:      one LLR a bit; the result is extrinsic to it
    threads:    None uses every core
    sweeps:     passes of `ep` and `ep-a` over the symbols
    alphas:     the weight of Minka's message in each sweep, from 0 to 1
    window:     symbols decided together
    overlap:    symbols read on each side of a window
    beam_width: paths that `beam` keeps, 1 to 64
    rotation_deg: the angle by which each symbol was turned; a short list repeats

    >>> np.sign(equalize([1.0, -0.5, -1.5], Channel([1.0, 0.5]), noise_var=0.01))
    array([ 1., -1., -1.], dtype=float32)
    """
    tuning = Tuning(algorithm, sweeps, alphas, window, overlap, beam_width, threads, for_decoder=prior is not None)
    equalizer = KnownChannelEqualizer(channel, Modulation.of(modulation), tuning, rotations_of(rotation_deg))
    noise_var, samples = check_variance("noise_var", noise_var), check_vector("samples", samples)
    if prior is not None:
        prior = check_vector("prior", prior, real=True, allow_infinite=True)
        if len(prior) != (bits := len(samples) * equalizer.modulation.bits_per_symbol):
            raise ValueError(f"prior must have one LLR a bit, {bits} in all, not {len(prior)}")
        prior = np.require(prior, requirements=("C", "A", "W"))
    return equalizer.equalize(HeldObservation(samples, 0, noise_var), np.zeros(1, int), len(samples), prior, True)[0]
