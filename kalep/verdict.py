"""Whether a run passes `--max-ber` and `--max-evm`."""

from kalep.report import Status

_EDGE_BITS = 1024  # without frames, those that the start and the end of a PRBS may leave unmatched


def has_many_unmatched(status: Status) -> bool:
    return bool(status.get("unmatched_bits", 0) > status["bits"] / 4)


def evm_failure(status: Status, max_evm: float | None) -> str | None:
    """Why the run fails the limit, if it does."""
    if max_evm is None:
        return None
    if (evm := status.get("evm_percent")) is None:
        return "no symbols were measured"
    if evm > max_evm:
        return f"the EVM of {evm:.3g}% is above {max_evm:g}%"
    if status["evm_reference"] == "decisions" and status["doubts"]:
        return f"the EVM was measured against decisions, which are in doubt: {status['doubts'][-1]}"
    return None


def failure(status: Status, max_ber: float | None, is_announced: bool = False) -> str | None:
    """Why the run fails the limit, if it does. Half of the bits that were missed or unmatched count as wrong.

    A sender that announces its PRBS sends it all through the stream, so there an outage at either end counts too.
    """
    if max_ber is None:
        return None
    if not status["bits"]:
        return "no bits were counted"
    if has_many_unmatched(status):
        return "over a fifth of the bits followed no PRBS"
    if status["ber"] > max_ber:
        return f"the BER of {status['ber']:.3g} is above {max_ber:g}"
    unmatched = max(status["unmatched_bits"] - _EDGE_BITS * (status["missed_frames"] is None), 0)
    uncounted = status["missed_bits"] + unmatched
    if (ber := (status["errors"] + uncounted / 2) / (status["bits"] + uncounted)) > max_ber:
        lost = f"{status['missed_bits']} missed and {status['unmatched_bits']} unmatched bits"
        lost += f" (slips: {status['slips']})" if status.get("slips") else ""
        return f"with {lost} taken as half wrong, the BER of {ber:.3g} is above {max_ber:g}"
    unheard = min(status["unheard_samples"] / (status["samples"] + status["lost_samples"]), 1) * is_announced
    if (ber := ber + unheard * (0.5 - ber)) > max_ber:
        return f"with the unheard samples taken as half wrong, the BER of {ber:.3g} is above {max_ber:g}"
    return None
