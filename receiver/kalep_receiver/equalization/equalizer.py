"""The equalizer for a known channel, on an array or on a stream."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.fixed_channel import FixedChannel
from kalep_receiver.equalization.tuning import Tuning
from kalep_signal.channel import Channel, is_complex_link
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
        self._stream = StreamEqualizer(
            channel, noise_var, Modulation.of(modulation), tuning, rotations_of(rotation_deg)
        )

    def process(self, chunk: ArrayLike) -> np.ndarray:
        """The LLRs that these samples complete. A chunk that is refused leaves the stream as it was."""
        return self._stream.process(check_vector("samples", chunk))

    def flush(self) -> np.ndarray:
        """End the stream and return its remaining LLRs. The next sample starts a new one."""
        return self._stream.flush()

    def reset(self) -> None:
        """Forget the stream, with the samples not yet equalized."""
        self._stream.reset()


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
    stream = StreamEqualizer(channel, noise_var, Modulation.of(modulation), tuning, rotations_of(rotation_deg))
    samples = check_vector("samples", samples)
    if prior is not None:
        prior = check_vector("prior", prior, real=True, allow_infinite=True)
        if len(prior) != (bits := len(samples) * stream.modulation.bits_per_symbol):
            raise ValueError(f"prior must have one LLR a bit, {bits} in all, not {len(prior)}")
        prior = np.require(prior, requirements=("C", "A", "W"))
    stream.expect(samples)
    return stream.detect_in(stream.model.observe(samples), np.zeros(1, np.int64), len(samples), prior)[0]


class KnownChannelStream:
    """What the coded and the uncoded receiver share: the channel, and the samples that are still needed."""

    buffer: SampleBuffer

    def __init__(
        self,
        channel: Channel,
        noise_var: float,
        modulation: Modulation,
        tuning: Tuning,
        rotations: np.ndarray | None = None,
    ) -> None:
        if not isinstance(channel, Channel):
            raise ValueError(f"channel must be a kalep.Channel, not {type(channel).__name__}")
        self.noise_var = check_variance("noise_var", noise_var)
        self.modulation = modulation.normalized()
        self.channel = (
            channel if self.modulation is modulation else Channel(channel.taps * modulation.size, channel.denominator)
        )
        self.tuning, self.rotations = tuning, rotations
        self._always_complex = is_complex_link(channel, modulation) or rotations is not None
        self._build(self._always_complex)
        self.reset()

    def _build(self, complex_samples: bool) -> None:
        told = self.channel, self.noise_var, self.modulation
        self.model = FixedChannel(*told, self.tuning, complex_samples, self.rotations)
        self.detector = Detector(self.model.structure, self.tuning)
        self._states: list[np.ndarray | None] = [None, None]

    def expect(self, samples: np.ndarray) -> None:
        """Prepare for a stream of such samples, real or complex."""
        if (complex_samples := self._always_complex or np.iscomplexobj(samples)) != self.model.complex_samples:
            self._build(complex_samples)

    def change_noise(self, noise_var: float, complex_samples: bool) -> None:
        """Go on with other noise. The samples that are held stay."""
        held = self.buffer.samples()
        self.buffer = SampleBuffer(self.buffer.start)
        self.noise_var = noise_var
        self._build(complex_samples or self._always_complex)
        if len(held):
            self.buffer.append(self.model.observe(held[:, 0]))

    def reset(self, position: int = 0) -> None:
        """Start again at this sample. Only at 0 is the channel at rest."""
        self.buffer, self._states = SampleBuffer(position), [None, None]
        self.position = position  # of the next symbol to decide

    def store(self, chunk: np.ndarray) -> None:
        if len(chunk):
            if not len(self.buffer):
                self.expect(chunk)
            self.buffer.append(self.model.observe(chunk))

    def detect(
        self, starts: np.ndarray, length: int, prior: np.ndarray | None = None, window: int | None = None
    ) -> np.ndarray:
        """Spans of the stored samples, each on its own."""
        self._states = [None, None]
        return self.detect_in(self.buffer.samples(), starts - self.buffer.start, length, prior, window)

    def detect_in(
        self, rows: np.ndarray, starts: np.ndarray, length: int, prior: np.ndarray | None, window: int | None = None
    ) -> np.ndarray:
        """Spans of rows that begin where the buffer does. A search goes on from the state that it last reached."""
        models, bits, llrs = self.model.models(rows, self.buffer.start), self.model.structure.bits_per_symbol, []
        for axis, model in enumerate(models):
            own = None if prior is None else np.ascontiguousarray(prior.reshape(-1, len(models), bits)[:, axis])
            llr, self._states[axis] = self.detector.detect(model, starts, length, own, window, self._states[axis])
            llrs.append(llr)
        return llrs[0] if len(llrs) == 1 else _interleave(llrs[0], llrs[1], bits)

    def advance(self, symbols: int) -> None:
        self.position += symbols
        self.buffer.drop_before(self.position - self.detector.before - self.detector.structure.memory)


def _interleave(i: np.ndarray, q: np.ndarray, bits: int) -> np.ndarray:
    out = np.empty((len(i), 2 * i.shape[1]), np.float32)
    for bit in range(bits):
        out[:, bit :: 2 * bits], out[:, bits + bit :: 2 * bits] = i[:, bit::bits], q[:, bit::bits]
    return out


class StreamEqualizer(KnownChannelStream):
    def reset(self, position: int = 0) -> None:
        """In mid-stream, the first symbols would lack the samples before them, and are skipped."""
        super().reset(position)
        if position:
            self.position += self.detector.before

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self.store(chunk)
        ready = self.buffer.end - self.detector.after - self.position
        return self._release(ready - ready % self.detector.window)

    def flush(self, cut_off: bool = False) -> np.ndarray:
        """Where the stream was `cut_off`, the last symbols would lack the samples after them, and are skipped."""
        llr = self._release(self.buffer.end - self.position - cut_off * self.detector.after)
        self.reset()
        return llr

    def decide(self, symbols: int) -> np.ndarray:
        return self.detect_in(self.buffer.samples(), np.array([self.position - self.buffer.start]), symbols, None)[0]

    def _release(self, symbols: int) -> np.ndarray:
        if symbols <= 0:
            return np.empty(0, np.float32)
        llr = self.decide(symbols)
        self.advance(symbols)
        return llr
