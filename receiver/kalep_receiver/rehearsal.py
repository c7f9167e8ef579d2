"""A short signal that takes a receiver through all its steps, so that their kernels are loaded."""

import numpy as np

from kalep_receiver.assembly import Assembly
from kalep_receiver.receiver import Receiver
from kalep_receiver.tracking import survivors
from kalep_signal.code import BlockCode
from kalep_signal.framing import FrameFormat, generated_symbols
from kalep_signal.pulse import Pulse
from kalep_signal.waveform import Family, Waveform

_DATA = 320


def rehearse(receiver: Receiver, assembly: Assembly) -> None:
    """For a receiver of this assembly. It is then as if newly built."""
    if receiver.estimates:
        small, samples = _rehearsal(assembly.waveform)
        estimating = Assembly(small, assembly.tuning, 2, is_audited=True)
        estimating.for_unknown_channel(Family.of(small), 8, 0.0).process(samples)
        silence = np.zeros(8, np.complex64)  # that signal needs only one of the scout's two widths for sure
        for is_narrow in False, True:
            survivors.detect(silence, silence + 1, silence, (silence, silence), small.modulation, 0.0, is_narrow)
        receiver.process(np.zeros(4096, np.float32))
    else:
        while not receiver.process(np.ones(4096, np.float32)):
            pass
        receiver.inspect()
    receiver.restart()


def _rehearsal(like: Waveform) -> tuple[Waveform, np.ndarray]:
    """A small waveform that needs the same kernels, and its samples: with phase noise, a step, fading and a tone."""
    rng = np.random.default_rng(0)
    modulation = like.modulation
    phases = 1 + like.pulse.is_shaped
    code = like.code and BlockCode.filling(like.code.encoder, _DATA * modulation.bits_per_symbol)
    waveform = Waveform(modulation, code, FrameFormat.with_probes(generated_symbols(96), _DATA), Pulse(phases))
    assert waveform.frame
    bits = rng.integers(0, 2, 12 * waveform.unit_bits, np.uint8)
    symbols = waveform.frame.build(modulation.modulate(code.encode(bits) if code else bits)).ravel()
    times = np.arange(len(symbols)) / waveform.frame.length
    echoes = np.roll(symbols, 1) * np.where(times < 3, 0.2, 0.9) * np.exp(2j * np.pi * (times - 9).clip(0) * 0.3)
    samples = np.kron(symbols + echoes, np.eye(phases)[0])
    if phases == 2:
        samples = np.convolve(samples, waveform.pulse.shape(np.arange(-16, 17) / 2))
    samples = np.pad(samples * np.exp(0.02j * rng.standard_normal(len(samples)).cumsum()), (0, 8192))
    samples[phases * 10 * waveform.frame.length :] += 0.1
    noise = rng.standard_normal((len(samples), 2)) @ [1, 1j] * (0.1 / len(modulation.points) ** 0.5)
    return waveform, (samples + noise).astype(np.complex64)
