"""Each signal of a recording in seconds and hertz, with the command that receives it and any doubts."""

import shlex
from typing import Any

import numpy as np

from kalep.inspecting.doubts import Place, doubts_of_choice, doubts_of_place
from kalep.inspecting.recognition import Recognised, recognise
from kalep.inspecting.trial import Choice, Trial, choose
from kalep.profile import flag_for
from kalep_receiver.survey.findings import Findings, Signal
from kalep_receiver.survey.overview import Overview
from kalep_receiver.survey.presence import levels_of, stretches_of
from kalep_receiver.survey.spectrum import Band

_MOST_SIGNALS = 8

NO_SIGNAL: dict[str, Any] = {
    "band_hz": None,
    "carrier_hz": None,
    "symbol_rate": None,
    "symbol_rate_nominal": False,
    "present_s": [],
    "waveform": None,
    "bit_rate": None,
    "interleave": None,
    "modulations": [],
    "baseband": False,
    "locked": False,
    "snr_db": None,
    "ax25_frames": 0,
    "doubts": [],
    "command": None,
}


class Describer:
    """`words` start each command, and name the recording. Its excerpt starts at `first_sample`."""

    def __init__(self, overview: Overview, first_sample: int, rate_hz: float, words: list[str]) -> None:
        self._overview, self._first_sample, self._rate_hz, self._words = overview, first_sample, rate_hz, words

    def signals(self, found: Findings, samples: np.ndarray) -> list[dict[str, Any]]:
        """A standard comes first, then those with frames, then those that lock, and among equals the strongest."""
        others, standards = found.signals[:_MOST_SIGNALS], []
        if known := recognise(samples, found, self._rate_hz):
            carrier, reach = known.carrier_hz / self._rate_hz, 0.7 * known.symbol_rate / self._rate_hz
            band = Band(carrier - reach, carrier + reach)
            own = [
                each
                for each in others
                if band.low < each.readings[0].carrier < band.high or each.band.overlap(band) > 0.2
            ]
            others = [each for each in others if each not in own]
            standards = [
                self._standard(known, next((each.band for each in own if each.band.overlap(band) > 0.5), band))
            ]
        blind = [self._blind(each, choose(each, samples, self._rate_hz)) for each in others]
        blind = [each for each in blind if not any(_is_same(each, standard) for standard in standards)]
        signals = standards + sorted(blind, key=lambda each: (not each["ax25_frames"], not each["locked"]))
        places = [self._place_of(each) for each in signals]
        for number, signal in enumerate(signals):
            if not signal["waveform"] and not signal["ax25_frames"]:
                signal["doubts"] += doubts_of_place(places[number], places[:number])
        return signals

    def place(self, band: Band) -> dict[str, Any]:
        stretches = stretches_of(self._overview, band)
        return {
            "band_hz": [edge * self._rate_hz for edge in band],
            "present_s": [[start / self._rate_hz, stop / self._rate_hz] for start, stop in stretches],
        }

    def _place_of(self, signal: dict[str, Any]) -> Place:
        levels = levels_of(self._overview, Band(*(edge / self._rate_hz for edge in signal["band_hz"])))
        present_s = sum(stop - start for start, stop in signal["present_s"])
        return Place(Band(*signal["band_hz"]), signal["symbol_rate"], float(levels.mean()), present_s)

    def _standard(self, known: Recognised, band: Band) -> dict[str, Any]:
        undecoded = "its sync word recurs, but no data decoded; it may be idle, weak, or in a mode that kalep lacks"
        bit_rate, interleave = known.trial.mode or (None, None)
        return self._tried(known.trial, band, "--payload-out", "payload.bin") | {
            "carrier_hz": known.carrier_hz,
            "symbol_rate": known.reading.rate * self._rate_hz if known.reading else known.symbol_rate,
            "symbol_rate_nominal": known.reading is None,
            "waveform": known.name,
            "bit_rate": bit_rate,
            "interleave": interleave,
            "locked": known.trial.bits > 0,
            "doubts": [] if known.trial.bits else [undecoded],
        }

    def _blind(self, signal: Signal, choice: Choice) -> dict[str, Any]:
        reading, modulation, trial, _ = choice
        packets = ["--framing", "ax25", "--payload-out", "frames.kiss"] if trial.ax25_frames else []
        band = signal.band if reading is signal.readings[0] else reading.band
        described = self._tried(trial, band, *(packets or ["--output", "bits.u8"]))
        if is_baseband := self._overview.is_real and not reading.carrier:  # a discriminator's noise is as loud
            span = reading.span.start, reading.span.stop
            described["present_s"] = [[(self._first_sample + sample) / self._rate_hz for sample in span]]
        return described | {
            "carrier_hz": reading.carrier * self._rate_hz,
            "symbol_rate": trial.keys["symbol_rate"],
            "modulations": list(dict.fromkeys([modulation, *([] if trial.ax25_frames else reading.modulations)])),
            "baseband": is_baseband,
            "doubts": doubts_of_choice(choice, signal.period),
        }

    def _tried(self, trial: Trial, band: Band, *outputs: str) -> dict[str, Any]:
        keys = {key: f"{value:.10g}" if isinstance(value, float) else value for key, value in trial.keys.items()}
        flags = [word for key, value in keys.items() if key != "sample_rate" for word in (flag_for(key), value)]
        return {
            **NO_SIGNAL,
            **self.place(band),
            "locked": trial.is_locked,
            "snr_db": trial.snr_db if trial.is_locked else None,
            "ax25_frames": trial.ax25_frames,
            "command": shlex.join([*self._words, *flags, *outputs]),
        }


def _is_same(signal: dict[str, Any], standard: dict[str, Any]) -> bool:
    """The trials may have chosen a reading that lies elsewhere than the likeliest."""
    low, high = signal["band_hz"]
    return bool(low < standard["carrier_hz"] < high)
