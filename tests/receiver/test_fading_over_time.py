"""What the tracker carries from frame to frame under fading, and how it notices that this no longer holds.

The signals are made without kalep: Rayleigh paths 2 ms apart, with a Doppler spread of 2 Hz at 2400 Bd. The yardstick
is the matched-filter bound of the true gains, which no equalizer can beat.
"""

import numpy as np
import pytest
from scipy.signal import resample_poly

import kalep
from kalep_receiver.tracking.starting import Starter
from tests import radios
from tests.receiver.links import errors_by_frame, most_errors, qpsk_ber

KNOWN = np.random.default_rng(1).choice([-1.0, 1.0], 128 + 31)
SNR_DB = 12
LOSS_DB = 1.2  # of which about half is the echo's, with the channel known


class Faded:
    def __init__(self, frames, runs=32, run=32, probe=16, gap=0):
        self.rng, preamble, probe = np.random.default_rng(0), KNOWN[:128], KNOWN[128:][:probe]
        self.bits = self.rng.integers(0, 2, (frames, 2 * runs * run), np.uint8)
        data = radios.symbols_of(self.bits.ravel(), "qpsk").reshape(frames, runs, run)
        data = np.concatenate([data, np.tile(probe, (frames, runs, 1))], axis=2).reshape(frames, -1)
        symbols = np.hstack([np.tile(preamble, (frames, 1)), data, np.zeros((frames, gap))])
        self.sent = radios.shaped(symbols.ravel(), [1])
        self.data_samples = 2 * (radios.PULSE_DELAY + np.flatnonzero(symbols.imag)).reshape(frames, -1)
        self.samples, self.power = np.zeros(len(self.sent), complex), np.zeros(len(self.sent))
        self.add_path(0)
        self.add_path(4.8)
        frame = {"preamble": preamble, "frame_data": runs * run, "probe": probe, "probe_every": run}
        self.profile = kalep.Profile(modulation="qpsk", samples_per_symbol=2, symbol_rate=2400, threads=1, **frame)

    def add_path(self, delay, level=0.5**0.5):
        """Its gain is a sum of sinusoids, and its delay is in symbols."""
        times, speeds = np.arange(len(self.sent)), self.rng.normal(0, np.pi / 2400, 16)
        gains = level * sum(np.exp(1j * (speed * times + self.rng.uniform(0, 2 * np.pi))) for speed in speeds) / 4
        delayed = np.roll(resample_poly(self.sent, 5, 1, window=("kaiser", 9)), round(10 * delay))[::5]
        self.samples += gains * delayed
        self.power += np.abs(gains) ** 2

    def from_frame(self, frame):
        return np.arange(len(self.sent)) >= self.data_samples[frame, 0]

    def assert_near_the_bound(self, got, frames=slice(None), snr_db=SNR_DB, loss_db=LOSS_DB):
        bound = 2 * qpsk_ber(snr_db - loss_db + 10 * np.log10(self.power[self.data_samples[frames]])).sum()
        assert errors_by_frame(self.bits, got.bits)[frames].sum() <= most_errors(bound)

    def receive(self, samples, snr_db=SNR_DB, **flaws):
        return kalep.receive(radios.heard(samples, snr_db, **flaws), self.profile)


@pytest.mark.parametrize("clock_ppm", [0, 60])
def test_the_clock_is_held_over_many_fades(clock_ppm):
    """A rate that is 20 ppm off cannot be seen within a frame, but would add up to three symbols here."""
    signal = Faded(90)
    got = signal.receive(signal.samples, 7, clock_ppm=clock_ppm)
    stretch = round(len(signal.sent) * clock_ppm / 1e6) / len(signal.sent)
    nominal = (signal.data_samples[:, 0] - 2 * 128) * (1 + stretch)
    delays = (np.array([frame.first_sample for frame in got.frames]) - nominal) / 2
    assert np.minimum(np.abs(delays), np.abs(delays - 4.8)).max() < 0.6  # either path may be the stronger
    assert got.quality.clock_offset_ppm == pytest.approx(1e6 * stretch, abs=3)
    signal.assert_near_the_bound(got, snr_db=7)


def test_a_burst_is_put_on_the_paths_of_those_before_it_whichever_is_stronger(monkeypatch):

    informed, fits = Starter.informed, []
    monkeypatch.setattr(Starter, "informed", lambda *both: fits.append(informed(*both)) or fits[-1])
    signal = Faded(30, gap=700)
    signal.assert_near_the_bound(signal.receive(signal.samples))
    assert sum(fit for _, fit in fits) >= 28


def test_a_path_that_appears_is_learned_within_two_frames():
    signal = Faded(60)
    signal.add_path(2.3, 0.6 * signal.from_frame(45))
    signal.assert_near_the_bound(signal.receive(signal.samples), slice(47, None), loss_db=1.6)


def test_a_tone_that_appears_is_removed_within_two_frames():
    signal = Faded(60)
    tone = radios.with_frequency_offset(0.2 * signal.from_frame(45), 0.21)
    signal.assert_near_the_bound(signal.receive(signal.samples + tone), slice(47, None))


def test_phase_noise_that_sets_in_is_followed():
    signal = Faded(60)
    walk = radios.phase_walk(len(signal.sent), 1.5) * signal.from_frame(40)
    signal.assert_near_the_bound(signal.receive(radios.rotated(signal.samples, walk)), slice(43, None), loss_db=1.6)


def test_phase_noise_is_followed_from_probes_that_lie_far_apart():
    """From one probe to the middle of the gap, the phase wanders by 14 degrees, and the gains change as well."""
    signal = Faded(12, runs=8, run=192, probe=31)
    signal.assert_near_the_bound(signal.receive(signal.samples, 16, phase_noise_deg=1.4), snr_db=16, loss_db=2.5)
