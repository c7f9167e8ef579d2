"""`kalep rx`: feeds the receiver from a socket or a file, writes its decisions, and reports as it goes."""

import contextlib
import logging
import time
from typing import TYPE_CHECKING

from kalep import link, running
from kalep.commands import CHANNEL_ENDPOINT, FAILED_MAX_BER, INCOMPLETE_PAYLOAD, Invocation
from kalep.commands.outputs import Outputs
from kalep.commands.wiring import open_source, with_stated_rate
from kalep.display import Display
from kalep.draining import DrainTimer
from kalep.profile import Profile
from kalep.report import Reporter
from kalep.telemetry import Publisher
from kalep.verdict import evm_failure, failure, has_many_unmatched
from kalep_io.streams.faults import Faults
from kalep_io.streams.source import Source
from kalep_receiver.results import Conditioning

if TYPE_CHECKING:
    from kalep.inspecting.advice import Adviser
    from kalep.meter import Meter

log = logging.getLogger(__name__)

_REPORT_EVERY_S = 0.25
_CLIPPED = 0.001
_SLIP = (
    "the test pattern slipped: samples were lost without notice, or the lock was; "
    "slips are counted apart, and their bits are left out of the BER"
)
_CHANCE_BER = 0.4  # bits that do better have the right code, on a weak signal


def main(invocation: Invocation) -> int:
    session = _Session(invocation.profile)
    running.run(session.run, session.conclude, session.stop)


class _Session:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._faults = profile, Faults()
        self.stop = running.Stop(profile.seconds, profile.heartbeat)
        self._reporter = Reporter(profile.name, self._faults, profile.max_ber is not None)
        self._display = Display(profile)
        self._publisher = Publisher(profile.telemetry) if profile.telemetry else None
        self._inspected_samples, self._is_astray = 0, False
        self._said: set[str] = set()
        self._is_announced = False

    @property
    def _expects_prbs(self) -> bool:
        return self._is_announced or self._profile.max_ber is not None

    def run(self) -> None:
        with contextlib.ExitStack() as stack:
            source = open_source(self._profile, CHANNEL_ENDPOINT, self._faults)
            stack.callback(source.close)
            profile = with_stated_rate(self._profile, source.sample_rate_hz)
            with running.loading():  # slow, and a signal must find its handler in place
                from kalep.inspecting.advice import Adviser
                from kalep.meter import Meter

            meter = Meter(profile, link.algorithms_of(profile))
            outputs = Outputs(profile, self.stop.is_overdue, stack)
            self._reporter.payload = outputs.payload
            if source.is_live:
                meter.warm_up()
            source.connect()
            self._reporter.meter, self._reporter.total_samples = meter, source.total_samples

            adviser = Adviser(profile)
            self._receive(source, meter, outputs, adviser)
            for decisions in meter.finish(cut_off=True):
                outputs.write(decisions)
            self._inspect(meter)
            if meter.samples and not meter.receiver.has_found:
                adviser.conclude()
            outputs.finish(end_streams=not self.stop.signalled)

    def _receive(self, source: Source, meter: "Meter", outputs: Outputs, adviser: "Adviser") -> None:
        report_at, timer = 0.0, DrainTimer()
        self.stop.start_clock()
        while not self.stop.is_due() and not meter.is_done:
            if time.monotonic() >= report_at:
                self._inspect(meter)
                self._report(final=False)
                report_at = time.monotonic() + _REPORT_EVERY_S
            chunks = source.read()
            if chunks and not meter.samples:
                self.stop.start_clock()
                self._reporter.start_clock()
            decided = list(meter.receive(chunks))
            if source.is_live and timer.is_due(has_output=bool(decided)):
                decided += meter.drain()
            for decisions in decided:
                outputs.write(decisions)
            if not meter.receiver.has_found:
                adviser.add(chunks)
            if any(chunk.end for chunk in chunks):
                return
            if not meter.receiver.has_found and not meter.receiver.locked:
                adviser.advise_if_due()

    def _inspect(self, meter: "Meter") -> None:
        counters = meter.counters.values()
        self._is_announced |= any(each.announced for each in counters)
        was_astray, self._is_astray = self._is_astray, all(each.is_astray and each.announced for each in counters)
        if meter.clipping.share > _CLIPPED:
            self._say_once(
                "clipped", f"{meter.clipping.share:.1%} of the input is clipped; lower the gain", logging.WARNING
            )
        if any(each.slips for each in counters):
            self._say_once("slip", _SLIP, logging.WARNING)
        if advice := meter.advice:
            self._say_once("prbs", advice, logging.WARNING)
        elif self._is_astray and not was_astray:
            log.warning("the bits do not follow the stream's PRBS; check --code, --modulation, --preamble and the taps")
        audit = meter.receiver.audit
        if audit and audit.favours_beam and "beam" not in meter.counters:
            name = next(iter(meter.counters))
            self._say_once("beam", f"on this channel --algorithm beam would make under a tenth of the errors of {name}")
        if meter.samples > self._inspected_samples and (inspection := meter.inspect()):
            previous, self._reporter.inspection = self._reporter.inspection, inspection
            self._inspected_samples = meter.samples
            for kind, note in _conditioning_notes(inspection.conditioning, self._profile.symbol_rate).items():
                self._say_once(kind, note)
            if inspection.misfit and not (previous and previous.misfit):
                log.warning("%s", inspection.misfit)

    def _say_once(self, kind: str, note: str, level: int = logging.INFO) -> None:
        if kind not in self._said:
            self._said.add(kind)
            log.log(level, "%s", note)

    def _report(self, final: bool) -> None:
        status = self._reporter.status(final)
        if self._publisher:
            self._publisher.publish(status | {"spectrum": self._reporter.spectrum()}, self._reporter.plots())
        self._display.show(status)

    def conclude(self, failed: bool) -> int:
        if failed and self._reporter.meter is None:
            return 1
        status = self._reporter.status(final=True)
        if self._expects_prbs and has_many_unmatched(status):
            log.warning(
                "%d bits followed no PRBS and were not counted; if one was sent, check the code, modulation and frame",
                status["unmatched_bits"],
            )
        if self._expects_prbs and (unheard := status.get("unheard_samples")):
            log.warning("%d samples at the start or end gave no bits; if the sender was on, the link failed", unheard)
        verdicts = {
            "--max-ber": failure(status, self._profile.max_ber, self._is_announced),
            "--max-evm": evm_failure(status, self._profile.max_evm),
        }
        for flag, verdict in verdicts.items():
            if verdict:
                log.error("the run fails %s: %s", flag, verdict)
        self._report(final=True)
        if self._publisher:
            self._publisher.close()
        if any(verdicts.values()):
            return FAILED_MAX_BER
        meter, follows_pattern = self._reporter.meter, status["ber"] is not None and status["ber"] < _CHANCE_BER
        is_misfit = meter and meter.receiver.misfit and not follows_pattern
        return 0 if status.get("payload_whole", True) and not is_misfit else INCOMPLETE_PAYLOAD


def _conditioning_notes(done: Conditioning | None, symbol_rate: float | None) -> dict[str, str]:
    if done is None:
        return {}
    places = (
        f"{tone * symbol_rate:+.0f} Hz" if symbol_rate else f"{tone:+.3f} of the symbol rate" for tone in done.tones
    )
    notes = {
        "dc": "removing a DC offset",
        "tones": f"removing a steady tone at {', '.join(places)} from the carrier",
        "pulses": "erasing noise pulses",
        "coloured_noise": "the noise is coloured; whitening it",
    }
    return {kind: note for kind, note in notes.items() if getattr(done, kind)}
