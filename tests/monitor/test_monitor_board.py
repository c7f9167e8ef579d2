import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from kalep.monitor.board import HISTORY_S, MAX_RECEIVERS, Board
from kalep.monitor.message import MAX_MESSAGE_BYTES
from kalep.monitor.routes import respond
from tests.monitor.client import PATHS, PLOTS, telemetry


class Bench:
    """A board with one receiver, on a clock that the test moves."""

    def __init__(self):
        self.now = 0.0
        self.board = Board(["a"], clock=lambda: self.now)

    def hear(self, message, after_s=0.25):
        self.now += after_s
        self.board.accept("a", message)
        return self.status

    @property
    def status(self):
        return json.loads(respond("/api/status?charts=0", self.board).body, parse_constant=pytest.fail)["receivers"][0]

    @property
    def metrics(self):
        families = text_string_to_metric_families(respond("/metrics", self.board).body.decode())
        return {sample.name: sample for family in families for sample in family.samples}


def test_a_receiver_is_awaited_goes_stale_recovers_and_ends():
    bench = Bench()
    assert (bench.status["state"], bench.metrics["kalep_up"].value) == ("waiting", 0)
    assert (bench.hear(telemetry())["state"], bench.metrics["kalep_up"].value) == ("live", 1)
    bench.now += 4
    assert (bench.status["state"], bench.status["age_s"], bench.metrics["kalep_up"].value) == ("stale", 4, 0)
    assert bench.hear(telemetry(seconds=5))["state"] == "live"
    assert bench.hear(telemetry(seconds=6, final=True))["state"] == "ended"
    assert bench.status["restarts"] == 0


def test_a_restart_replaces_the_counts_and_keeps_the_history():
    bench = Bench()
    bench.hear(telemetry({"bits": 9000}, seconds=9))
    status = bench.hear(telemetry({"bits": 100}, seconds=0.1, name="renamed"), after_s=2)
    assert (status["name"], status["bits"], status["restarts"]) == ("renamed", 100, 1)
    assert len(status["charts"]["history"]) == 2


def test_the_history_has_a_point_a_second_and_is_bounded():
    bench = Bench()
    for quarter in range(8 * HISTORY_S):
        bench.now += 0.25
        bench.board.accept("a", telemetry(seconds=quarter))
    assert [time for time, _ in bench.status["charts"]["history"]] == list(range(1 - HISTORY_S, 1))


def test_too_many_receivers_are_refused():
    with pytest.raises(ValueError, match=f"1 to {MAX_RECEIVERS} endpoints"):
        Board([str(number) for number in range(MAX_RECEIVERS + 1)])


def test_counts_are_exact_past_32_bits():
    bench, bits, errors, lost = Bench(), 2**52 + 1, 2**32 + 1, 2**40 + 3
    status = bench.hear(telemetry({"bits": bits, "errors": errors}, lost_samples=lost))
    assert (status["bits"], status["errors"], status["lost_samples"]) == (bits, errors, lost)
    names = "kalep_bits_total", "kalep_bit_errors_total", "kalep_lost_samples_total"
    assert [bench.metrics[name].value for name in names] == [bits, errors, lost]


def test_optional_fields_are_served_and_may_be_left_out():
    bench, fields = Bench(), {"link": "qpsk", "symbol_rate": 2400, "missed_frames": 4, "clipped": 0.25}
    status = bench.hear(telemetry({"missed_bits": 9}, plots=PLOTS | {"paths": PATHS}, **fields))
    assert fields.items() <= status.items() and status["charts"]["plots"]["paths"] == PATHS
    assert status["missed_bits"] == status["equalizers"]["ep"]["missed_bits"] == 9
    names = "kalep_missed_bits_total", "kalep_missed_frames_total", "kalep_clipped"
    assert [bench.metrics[name].value for name in names] == [9, 4, 0.25]
    status = bench.hear(telemetry(plots=PLOTS))
    assert {status[key] for key in fields} == {None} and status["charts"]["plots"]["paths"] is None


def test_any_name_survives_as_a_label():
    bench = Bench()
    bench.hear(telemetry(name='bänk "2"\\\n\udc80'))
    assert bench.metrics["kalep_up"].labels["receiver"] == 'bänk "2"\\\n?'


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        pytest.param(b"", "not JSON", id="empty"),
        pytest.param(b"\x85\xa7version", "not JSON", id="a frame of samples"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep"),
        pytest.param(b" " * (MAX_MESSAGE_BYTES + 1), "past the limit", id="long"),
        pytest.param(b"[1]", "must be an object", id="a list"),
        pytest.param(telemetry(version=2), "version 2 is unknown", id="version"),
        pytest.param(telemetry({"bits": -1}), "bits must be a count", id="negative"),
        pytest.param(telemetry(snr_db=float("nan")), "snr_db must be a finite number", id="nan"),
        pytest.param(telemetry(faults=dict.fromkeys(range(99), 1)), "at most", id="many causes"),
        pytest.param(telemetry(plots=PLOTS | {"taps": [[1], []]}), "plots taps must be", id="ragged"),
        pytest.param(telemetry(symbol_rate=0), "symbol_rate must be above 0", id="no rate"),
        pytest.param(telemetry(clipped=1.5), "clipped must be from 0 to 1", id="clipped"),
        *(
            pytest.param(telemetry(plots=PLOTS | {"paths": PATHS | {"db_below": rows}}), "db_below must be", id=name)
            for name, rows in {
                "no paths": [],
                "flat paths": [0],
                "ragged paths": [[0], [0, 0]],
                "long paths": [[0]] * 121,
                "wide paths": [[0] * 129],
                "weak paths": [[31]],
                "text in paths": [["0"]],
            }.items()
        ),
    ],
)
def test_malformed_telemetry_is_named_counted_and_ignored(message, reason, caplog):
    bench = Bench()
    bench.hear(telemetry({"bits": 77}))
    status = bench.hear(message)
    assert (status["bits"], status["malformed_messages"], status["age_s"]) == (77, 1, 0.25)
    assert reason in caplog.text


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
_VALUES = st.recursive(_SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("ep"), inner))


@given(
    st.sampled_from([*json.loads(telemetry()), "plots", "faults", "lock", "snr_db", "paths", *PLOTS, *PATHS]), _VALUES
)
def test_any_value_in_any_field_is_either_served_or_counted(key, value):
    bench = Bench()
    status = bench.hear(telemetry(**{"plots": PLOTS | {"paths": PATHS | {key: value}, key: value}, key: value}))
    assert (status["state"], status["malformed_messages"]) in [("live", 0), ("waiting", 1)]
    assert bench.metrics["kalep_malformed_messages_total"].value == status["malformed_messages"]
