import numpy as np
import pytest

from kalep.monitor.message import MAX_MESSAGE_BYTES, parse
from kalep.monitor.paths import MAX_DELAYS, MAX_ROWS, pack_paths
from tests.monitor.client import PLOTS, telemetry


@pytest.mark.parametrize("powers", [None, np.empty((0, 8)), np.zeros((3, 8)), np.full((3, 8), np.nan)])
def test_no_power_is_no_history(powers):
    assert pack_paths(powers, 2, 240) is None


@pytest.mark.parametrize("last_tap", [21, 143, 144, 999])
def test_paths_keep_their_delay_and_level_however_far_apart(last_tap):
    powers = np.zeros((2, 1000))
    powers[0, 20], powers[1, last_tap] = 5, 0.5
    paths = pack_paths(powers, 2, 240)
    levels, step = np.array(paths["db_below"]), paths["delay_step"]
    assert levels.min(axis=1).tolist() == [0, 10]
    assert paths["first_delay"] + step * levels.argmin(axis=1) == pytest.approx([10, last_tap / 2], abs=step / 2)
    assert levels.shape[1] <= min(MAX_DELAYS, last_tap - 15)


def test_the_largest_history_is_a_valid_message_with_room_to_spare():
    powers = np.full((2 * MAX_ROWS, 4 * MAX_DELAYS), 0.01, np.float32)
    powers[-1, 0] = 1
    paths = pack_paths(powers, 2, 240)
    message = telemetry(plots=PLOTS | {"paths": paths})
    assert parse(message)["plots"]["paths"] == paths
    assert np.shape(paths["db_below"]) == (MAX_ROWS, MAX_DELAYS) and paths["db_below"][-1][0] == 0
    assert len(message) < MAX_MESSAGE_BYTES / 2
