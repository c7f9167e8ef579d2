"""The receiver's equalizer for a channel that it is told."""

import numpy as np

from kalep_receiver.equalization.detector import Detector
from kalep_receiver.equalization.fixed_channel import FixedChannel
from kalep_receiver.equalization.tuning import Tuning, llr_limit
from kalep_receiver.interfaces import HeldObservation
from kalep_receiver.lanes.windows import even_window
from kalep_signal.channel import Channel, is_complex_link
from kalep_signal.modulation import Modulation


class KnownChannelEqualizer:
    """A search that goes on where the last one stopped starts from the state that it had reached."""

    def __init__(
        self, channel: Channel, modulation: Modulation, tuning: Tuning, rotations: np.ndarray | None = None
    ) -> None:
        if not isinstance(channel, Channel):
            raise ValueError(f"channel must be a kalep.Channel, not {type(channel).__name__}")
        self.modulation = modulation.normalized()
        is_scaled = self.modulation is not modulation
        self._channel = Channel(channel.taps * modulation.size, channel.denominator) if is_scaled else channel
        self._tuning, self._rotations = tuning, rotations
        self.is_always_complex = is_complex_link(channel, modulation) or rotations is not None
        self._built_for: tuple[float, bool] | None = None
        self.reset()

    def reset(self) -> None:
        self._states: list[np.ndarray | None] = [None, None]  # of each axis
        self._next = -1

    def windows(self, noise_var: float, is_complex: bool) -> tuple[int, int, int]:
        """The symbols that are decided together, and the samples that are read before and after them."""
        if self._built_for != (wanted := (noise_var, is_complex or self.is_always_complex)):
            self.model = FixedChannel(
                self._channel, noise_var, self.modulation, self._tuning, wanted[1], self._rotations
            )
            self._detector, self._built_for = Detector(self.model.structure, self._tuning), wanted
            self.reset()
        return self._detector.window, self._detector.before, self._detector.after

    def equalize(
        self,
        observation: HeldObservation,
        starts: np.ndarray,
        length: int,
        prior: np.ndarray | None,
        whole: bool = False,
    ) -> np.ndarray:
        """A code's blocks are cut into windows evenly, unless they are to be taken `whole`, as a stream is."""
        samples, origin, noise_var = observation
        window, _, _ = self.windows(noise_var, np.iscomplexobj(samples))
        is_stream = whole or not self._tuning.for_decoder
        if not (is_stream and starts[0] == self._next):
            self.reset()
        window, self._next = window if is_stream else even_window(length, window), starts[-1] + length
        models = self.model.models(self.model.observe(samples), origin)
        bits, llrs = self.model.structure.bits_per_symbol, []
        for axis, model in enumerate(models):
            own = None if prior is None else np.ascontiguousarray(prior.reshape(-1, len(models), bits)[:, axis])
            state = self._states[axis]
            llr, self._states[axis] = self._detector.detect(model, starts - origin, length, own, window, state)
            llrs.append(llr)
        return llrs[0] if len(llrs) == 1 else _interleave(llrs[0], llrs[1], bits)

    def llr_limit(self, observation: HeldObservation) -> float:
        return llr_limit(self.model.structure.dfe_loss_db, self._tuning.algorithm)


def _interleave(i: np.ndarray, q: np.ndarray, bits: int) -> np.ndarray:
    out = np.empty((len(i), 2 * i.shape[1]), np.float32)
    for bit in range(bits):
        out[:, bit :: 2 * bits], out[:, bits + bit :: 2 * bits] = i[:, bit::bits], q[:, bit::bits]
    return out
