"""Framed links for the tests of the estimating receiver, and the references that it is held against."""

import numpy as np

import kalep
from kalep.link import waveform_of
from kalep.path import emulator_of, noise_of
from kalep.profile.profile import for_command
from kalep.reception import assembly_of, receiver_of
from kalep_signal.pulse import PULSE_SYMBOLS
from tests.signals import q

_DEFAULTS = {"modulation": "qpsk", "preamble": 128, "frame_data": 1000, "samples_per_symbol": 2, "threads": 1}
_AGREED = (*_DEFAULTS, "probe", "probe_every", "code", "rotation_deg", "span", "algorithm", "max_frequency_offset")


class Link:
    """Random bits, a row for each frame, and their samples. The receiver gets none of the emulator's keys."""

    def __init__(self, frames, **keys):
        keys = _DEFAULTS | keys
        plain = {} if {"channel", "taps", "path_delays"} & set(keys) else {"channel": "awgn"}
        self.profile = kalep.Profile(**keys, **plain)
        self.agreed = kalep.Profile(**{key: keys[key] for key in _AGREED if key in keys})
        self.waveform = waveform_of(self.profile)
        self.period = self.waveform.frame.length + self.profile.burst_gap
        self.send(np.random.default_rng([self.profile.seed, 1]).integers(0, 2, (frames, self.waveform.unit_bits)))

    def send(self, bits):
        self.bits = bits.astype(np.uint8)
        self.sent = kalep.transmit(self.bits.ravel(), self.profile).astype(np.complex64)

    def samples(self, **changes):
        return kalep.emulate(self.sent, self.profile.replace(**changes))

    def sample_at(self, frame, symbol=0):
        return 2 * (PULSE_SYMBOLS + frame * self.period + symbol)

    def receive(self, samples):
        return kalep.receive(samples, self.agreed)

    def errors(self, samples):
        return errors_by_frame(self.bits, self.receive(samples).bits)

    def conditioning(self, samples):
        receiver = receiver_of(for_command(self.agreed, "rx"), "ep")
        receiver.process(samples.astype(np.complex64))
        receiver.flush()
        return receiver.inspect().conditioning

    def errors_when_told(self, **changes):
        """Those of a receiver that is given the true paths, gains, noise level and frame times."""
        profile = self.profile.replace(**changes)
        paths = emulator_of(profile).paths
        starts = [self.sample_at(frame) / 2 for frame in range(len(self.bits))]
        truth = paths(0, 0).delays, lambda *span: paths(*span).gains, noise_of(profile).variance(True)
        receiver = assembly_of(profile, profile.algorithm or "ep").genie_aided(starts, profile.burst_gap > 0, truth)
        llr = np.concatenate([each.llr for each in receiver.process(self.samples(**changes)) + receiver.flush()])
        return np.sum((llr < 0).reshape(self.bits.shape) != self.bits, axis=1)


def errors_by_frame(sent, received):
    """The frames that came out must be those that were sent: as many, and in their order."""
    assert len(received) == sent.size, f"{len(received) / sent.shape[1]} frames came out, of {len(sent)}"
    return np.sum(received.reshape(sent.shape) != sent, axis=1)


def qpsk_ber(snr_db):
    return q(10 ** (snr_db / 20))


def most_errors(expected):
    """Four standard deviations above the mean of a Poisson count."""
    return expected + 4 * np.sqrt(expected)


def white_noise(count, rng):
    """Complex, of unit variance."""
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) / np.float32(np.sqrt(2))
