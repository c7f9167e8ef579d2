"""The signal's quality, its spectrum and its eye, on their way from a receiver to the monitor's readers."""

import json

import numpy as np
import pytest

from kalep.monitor.board import Board
from kalep.monitor.message import parse
from kalep.monitor.metrics import Metrics
from kalep.report import Reporter
from kalep.verdict import evm_failure
from kalep_io.streams.faults import Faults
from kalep_receiver.metering.spectrum import InputSpectrum
from tests import radios
from tests.link.test_honest_meter import measure
from tests.monitor.client import telemetry

ENDPOINT = "tcp://127.0.0.1:5557"


def board_after(samples, **keys):
    reporter, board = Reporter("rx", Faults()), Board([ENDPOINT])
    reporter.meter, total = measure(samples, **keys)
    reporter.inspection = reporter.meter.inspect()
    board.accept(ENDPOINT, json.dumps(total | {"plots": reporter.plots(), "spectrum": reporter.spectrum()}).encode())
    return board, total


def test_a_receivers_figures_reach_the_metrics_and_the_charts():
    samples = radios.heard(radios.framed(radios.prbs(23, 38_400), "qam16"), 26)
    board, total = board_after(samples, modulation="qam16", preamble=256, symbol_rate=1e4, sample_rate=2e4)
    metrics = {sample.name: sample.value for family in Metrics(board).collect() for sample in family.samples}
    assert metrics["kalep_evm_percent"] == pytest.approx(5.01, rel=0.03)
    for key in "evm_peak_percent", "mer_db", "iq_gain_db", "iq_skew_deg", "iq_offset_db", "clock_offset_ppm":
        assert metrics[f"kalep_{key}"] == total[key]
    assert [metrics[f"kalep_{name}"] for name in ("evm_of_decisions", "doubts", "slips_total")] == [0, 0, 0]

    charts = board.charts(ENDPOINT)
    assert charts["spectrum"]["sample_rate"] == 2e4
    distances = np.abs(np.array(charts["eye"])[..., None] - np.array([-3, -1, 1, 3]) / 10**0.5).min(axis=2)
    assert distances[:, 8].max() < 0.15 < distances[:, 4].max()  # open at the symbols, and not between them


@pytest.mark.parametrize(("is_real", "level_db"), [(False, -20), (True, -26)])
def test_a_tone_has_its_frequency_and_its_level(is_real, level_db):
    spectrum, tone = InputSpectrum(), 0.1 * np.exp(2j * np.pi * 0.125 * np.arange(50_000))
    spectrum.add(np.ones(100))
    assert spectrum.levels() is None
    for chunk in np.array_split(tone.real if is_real else tone, 40):
        spectrum.add(chunk)
    first, step, levels_db = spectrum.levels()
    assert (first + step * levels_db.argmax(), levels_db.max()) == pytest.approx((0.125, level_db), abs=0.03)
    assert first + step * levels_db.argmax() == 0.125 and np.median(levels_db) < -100


@pytest.mark.parametrize(
    "bad",
    [{"doubts": "text"}, {"doubts": [1]}, {"evm_percent": "5"}, {"spectrum": {"levels_db": [], "first": 0, "step": 1}}],
)
def test_figures_of_the_wrong_kind_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        parse(telemetry(**bad))


def test_a_limit_on_the_evm_is_not_met_by_silence_or_by_doubtful_decisions():
    good = {"evm_percent": 5.0, "evm_reference": "decisions", "doubts": []}
    assert (evm_failure(good, 5), evm_failure({}, None)) == (None, None)
    assert "above 4.9%" in evm_failure(good, 4.9)
    assert "no symbols" in evm_failure({"evm_percent": None}, 100)
    assert "in doubt" in evm_failure(good | {"doubts": ["wrong modulation"]}, 100)
