"""Puts a receiver together from the stages that suit what it is told of the link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kalep_receiver.acquisition.blind import BlindAcquisition
from kalep_receiver.acquisition.given import GivenAcquisition
from kalep_receiver.acquisition.preamble import PreambleAcquisition
from kalep_receiver.conditioning.baseband import Baseband, MatchedBaseband
from kalep_receiver.conditioning.real_channel import RealChannel
from kalep_receiver.decoding.blocks import BlockDecoder, NoDecoder
from kalep_receiver.decoding.misfit import MisfitWatch, Rivals
from kalep_receiver.decoding.running import RunningDecoder
from kalep_receiver.equalization.estimated import equalizers_for
from kalep_receiver.equalization.known import KnownChannelEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.framing.framers import Bits, Frames, Messages
from kalep_receiver.framing.schedule import Schedule
from kalep_receiver.interfaces import Acquisition, Detection, Equalizers, Tracker
from kalep_receiver.lanes import workspace
from kalep_receiver.metering.audit import Audit
from kalep_receiver.metering.gauge import Gauge
from kalep_receiver.receiver import Receiver, Stages
from kalep_receiver.tracking.adaptive import AdaptiveTracker
from kalep_receiver.tracking.genie import Gains, GenieTracker
from kalep_receiver.tracking.held import HeldTracker
from kalep_receiver.tracking.held_excerpts import HeldExcerpts
from kalep_signal.channel import Channel, NoiseLevel, is_complex_link
from kalep_signal.code import BlockCode, RunningCode
from kalep_signal.waveform import Family, Waveform

_SHORTEST_BURST = 256  # symbols, of a signal without frames that stand alone


@dataclass(frozen=True)
class Assembly:
    """What all receivers of a waveform share."""

    waveform: Waveform
    tuning: Tuning
    iterations: int
    symbol_rate: float | None = None  # with it, blocks are also sized in seconds
    is_drained: bool = True  # whenever its stream comes slowly, so that its blocks may last longer
    is_audited: bool = False
    announces: bool = True
    rivals: Rivals = tuple  # the codes to try, should the signal not fit the waveform's
    checks_mode: bool = True  # of a standard, even where it is told which
    gauge: Gauge | None = None  # for the one receiver whose signal's quality is wanted

    def for_known_channel(self, channel: Channel, noise: NoiseLevel, gain: float) -> Receiver:
        waveform, modulation, rotations = self.waveform, self.waveform.modulation, self.waveform.rotations
        is_complex, after = is_complex_link(channel, modulation) or bool(waveform.pulse.carrier), []
        given = channel
        if waveform.pulse.is_offset and rotations is not None:
            channel, noise, rotations, real_part = RealChannel.of(channel, noise, waveform.pulse, rotations)
            waveform, is_complex, after = replace(waveform, rotations=rotations), False, [real_part]
        baseband = MatchedBaseband(waveform.pulse, gain, is_complex or rotations is not None, *after)
        excerpts = HeldExcerpts(baseband, self.waveform, given)
        tunings = self.tuning.for_turbo() if waveform.code else self.tuning, Tuning("beam", threads=self.tuning.threads)
        own, beam = (KnownChannelEqualizer(channel, modulation, each, rotations) for each in tunings)
        equalizers = Equalizers(own, beam, own_may_track=False)
        tracker = HeldTracker(baseband, waveform, channel, noise, equalizers, excerpts)
        return self._receiver(baseband, GivenAcquisition(waveform), tracker, lambda _: equalizers, Bits())

    def for_unknown_channel(self, family: Family | None, span: int, max_offset: float) -> Receiver:
        """`family` has the waveforms that it may meet. Without one, the signal has no known symbols."""
        family = family.narrowed() if family and not self.checks_mode else family
        frame = None if self.waveform.is_continuous else self.waveform.frame  # if it stands alone
        baseband = Baseband(self.waveform.pulse, max_offset, frame.length if frame else _SHORTEST_BURST)
        with workspace.one_blas_thread():
            acquisition: Acquisition = (
                PreambleAcquisition(baseband, family, span, max_offset, self.announces)
                if family
                else BlindAcquisition(baseband, self.waveform, span, max_offset, self.symbol_rate)
            )
        equalizers = equalizers_for(self.tuning)
        tracker = AdaptiveTracker(baseband, span, equalizers)
        return self._receiver(baseband, acquisition, tracker, equalizers, Frames() if frame else Messages())

    def genie_aided(
        self, starts: Sequence[float], are_bursts: bool, truth: tuple[np.ndarray, Gains, float]
    ) -> Receiver:
        """For frames sent at these times, in symbols. `truth` has the paths' delays and gains, and the noise."""
        assert self.waveform.frame is not None
        baseband = Baseband(self.waveform.pulse, 0.0, self.waveform.frame.length)
        acquisition = GivenAcquisition(self.waveform, [baseband.phases * start for start in starts])
        tracker = GenieTracker(baseband, *truth, are_bursts)
        return self._receiver(baseband, acquisition, tracker, equalizers_for(self.tuning), Frames())

    def _receiver(
        self,
        baseband: Baseband | MatchedBaseband,
        acquisition: Acquisition,
        tracker: Tracker,
        equalizers: Callable[[Waveform], Equalizers],
        framer: Bits,
    ) -> Receiver:
        threads = self.tuning.threads or workspace.available_threads()
        workspace.keep_freed_memory()

        def decoder(detection: Detection, period: int) -> NoDecoder | RunningDecoder:
            code = detection.modes[0].waveform.code
            if isinstance(code, RunningCode):
                is_joined = not len(detection.preamble) if tracker.estimates else period > 0
                return RunningDecoder(code, self.iterations, threads, period, is_joined, keeps_torn=tracker.estimates)
            return BlockDecoder(code, self.iterations, threads) if isinstance(code, BlockCode) else NoDecoder()

        def schedule(detection: Detection) -> Schedule:
            return Schedule(detection, self.symbol_rate, self.is_drained, tracker.estimates)

        audit = Audit() if self.is_audited and self.tuning.needs_audit and not self.waveform.block_code else None
        watch = MisfitWatch(self.rivals if self.announces else tuple)
        stages = Stages(baseband, acquisition, tracker, equalizers, decoder, schedule, framer, watch, audit, self.gauge)
        return Receiver(stages, self.announces)
