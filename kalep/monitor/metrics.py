"""The board as Prometheus metrics. The counters are the receivers' own, so they start again with a receiver."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kalep.monitor.board import Board
from kalep.report import Status

Row = tuple[list[str], Status]  # the labels' values, and the fields
Table = dict[str, tuple[str, str]]  # a metric's name, and the field and help text that it has

_OF_A_RECEIVER: Table = {
    "up": ("is_live", "1 while the receiver's telemetry is fresh."),
    "telemetry_age_seconds": ("age_s", "Time since the receiver was last heard."),
    "malformed_messages_total": ("malformed_messages", "Telemetry messages that the monitor ignored."),
    "restarts_total": ("restarts", "Restarts of the receiver that the monitor has seen."),
    "samples_total": ("samples", "Samples received."),
    "lost_samples_total": ("lost_samples", "Samples that never arrived."),
    "symbols_total": ("symbols", "Symbols received."),
    "frames_total": ("frames", "Frames acquired."),
    "missed_frames_total": ("missed_frames", "Frames that were sent between two acquired ones, and never found."),
    "clipped": ("clipped", "Share of the input that lies on the rails."),
    "symbols_per_second": ("symbols_per_s", "Throughput over the last second."),
    "snr_db": ("snr_db", "Measured SNR in decibels."),
    "frequency_offset": ("frequency_offset", "Carrier offset in cycles a symbol."),
    "doppler_spread": ("doppler_spread", "Measured Doppler spread in cycles a symbol."),
    "clock_offset_ppm": ("clock_offset_ppm", "How much faster the receiver's sample clock runs."),
    "evm_percent": ("evm_percent", "Root mean square error vector magnitude, over the constellation's."),
    "evm_peak_percent": ("evm_peak_percent", "The largest error vector of the same symbols."),
    "mer_db": ("mer_db", "Modulation error ratio in decibels."),
    "evm_of_decisions": ("is_of_decisions", "1 if the EVM is against decisions, which flatter a weak signal."),
    "iq_gain_db": ("iq_gain_db", "The transmitter's gain on I over that on Q."),
    "iq_skew_deg": ("iq_skew_deg", "How far the angle from its I to its Q exceeds 90 degrees."),
    "iq_offset_db": ("iq_offset_db", "Its carrier leak over the signal's power."),
    "doubts": ("doubt_count", "Reasons that the receiver has given why its bits may be wrong."),
    "locked": ("is_locked", "1 while the receiver is locked, 0 while it searches."),
}
_OF_AN_EQUALIZER: Table = {
    "bits_total": ("bits", "Information bits compared with the reference."),
    "bit_errors_total": ("errors", "Errors in those bits."),
    "missed_bits_total": ("missed_bits", "Bits that were sent and never arrived."),
    "unmatched_bits_total": ("unmatched_bits", "Bits that followed no reference, and were not compared."),
    "slips_total": ("slips", "Jumps of the test pattern that no announced gap explains."),
    "ber": ("ber", "Bit error rate of the whole run."),
    "ber_low": ("ber_low", "Lower end of the run's 95% interval."),
    "ber_high": ("ber_high", "Upper end of the run's 95% interval."),
    "recent_ber": ("recent_ber", "Bit error rate of the last second."),
    "estimated_ber": ("estimated_ber", "An estimate of the bit error rate from the LLRs, not a count."),
    "raw_bits_total": ("raw_bits", "Code bits compared before decoding."),
    "raw_bit_errors_total": ("raw_errors", "Errors before decoding."),
    "blocks_total": ("blocks", "Code blocks compared."),
    "block_errors_total": ("block_errors", "Code blocks with an error after decoding."),
}
_OF_A_CAUSE: Table = {"faults_total": ("count", "Faults on the receiver's input.")}


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        receivers: list[Row] = []
        equalizers: list[Row] = []
        causes: list[Row] = []
        for status in self._board.status()["receivers"]:
            labels, lock = [status["endpoint"], status.get("name", "")], status.get("lock")
            derived = {"is_live": status["state"] == "live", "is_locked": lock == "locked" if lock else None}
            reference, doubts = status.get("evm_reference"), status.get("doubts")
            derived["is_of_decisions"] = reference == "decisions" if reference else None
            derived["doubt_count"] = None if doubts is None else len(doubts)
            receivers.append((labels, status | derived))
            equalizers += [([*labels, name], counts) for name, counts in status.get("equalizers", {}).items()]
            causes += [([*labels, cause], {"count": count}) for cause, count in status.get("faults", {}).items()]
        yield from _families(_OF_A_RECEIVER, ["endpoint", "receiver"], receivers)
        yield from _families(_OF_AN_EQUALIZER, ["endpoint", "receiver", "algorithm"], equalizers)
        yield from _families(_OF_A_CAUSE, ["endpoint", "receiver", "cause"], causes)


def _families(table: Table, label_names: list[str], rows: list[Row]) -> Iterator[Metric]:
    for name, (field, help_text) in table.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"kalep_{name}", help_text, labels=label_names)
        for labels, fields in rows:
            if fields.get(field) is not None:
                family.add_metric(labels, fields[field])
        yield family
