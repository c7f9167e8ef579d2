"""A search that starts from an unknown state can stay wrong through its whole overlap. This finds and mends those.

A window is *suspect* if it enters its own symbols in another state than that in which its predecessor left them. It
then runs again from that state, and the new result stands unless it fits the samples clearly worse. That rule looks
only backwards, so neither cuts in the stream nor the order of the work can change the outcome.
"""

from collections.abc import Callable

import numpy as np

from kalep_receiver.equalization.algorithms import Ends
from kalep_receiver.lanes.vector import LANES

Rerun = Callable[[np.ndarray, np.ndarray], tuple[Ends, list[np.ndarray]]]  # from windows and states, ends and LLRs

_MARGIN = 20.0  # in nats; a window that may choose its start can always gain a little by it
_EAGER_ROUNDS = 4


def mend(
    free: Ends, opens_row: np.ndarray, state: np.ndarray | None, tolerance: float, rerun: Rerun
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The LLRs of the windows that change, and the state after the last window. `state` is that before the first."""
    exits, follows = free.exit.copy(), ~opens_row
    follows[0] = state is not None
    tried: dict[int, bytes] = {}
    mended: dict[int, np.ndarray] = {}
    rounds = 0
    while True:
        wanted = np.concatenate([free.entry[:1] if state is None else state[None], exits[:-1]])
        is_suspect = follows & (np.abs(wanted - free.entry) > tolerance).any(axis=1)
        if cleared := [number for number in tried if not is_suspect[number]]:
            for number in cleared:
                del tried[number]
                mended.pop(number, None)
            exits[cleared] = free.exit[cleared]
            continue
        due = [
            number for number in np.flatnonzero(is_suspect).tolist() if tried.get(number) != wanted[number].tobytes()
        ]
        if not due:
            return mended, exits[-1]
        # Where a wrong start never heals, each window waits for the one before, and running far ahead is waste.
        due, rounds = due if rounds < _EAGER_ROUNDS else due[:LANES], rounds + 1
        again, llrs = rerun(np.array(due), wanted[due])
        for number, exit, cost, llr in zip(due, again.exit, again.cost, llrs, strict=True):
            tried[number] = wanted[number].tobytes()
            if cost < free.cost[number] + _MARGIN:
                mended[number], exits[number] = llr, exit
            else:
                mended.pop(number, None)
                exits[number] = free.exit[number]
