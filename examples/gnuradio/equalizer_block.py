"""kalep's equalizer as a GNU Radio block. Import it, or paste this file into an Embedded Python Block."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

import kalep


class KalepEqualizer(gr.basic_block):
    """Complex samples in, one a symbol. LLRs out, one a bit and positive for 0."""

    def __init__(
        self, taps: Sequence[complex] = (1.0,), noise_var: float = 0.1, modulation: str = "bpsk", algorithm: str = "ep"
    ) -> None:
        super().__init__(name="kalep equalizer", in_sig=[np.complex64], out_sig=[np.float32])
        self._equalizer = kalep.Equalizer(kalep.Channel(taps), noise_var, modulation, algorithm)
        self._pending = np.empty(0, np.float32)  # LLRs come a window at a time, and may not fit the output
        self._bits_per_symbol = len(kalep.equalize([0j], kalep.Channel([1.0]), 1.0, modulation, algorithm))
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._pending) else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._pending):
            self._pending = self._equalizer.process(input_items[0])
            for tag in self.get_tags_in_window(0, 0, len(input_items[0])):
                self.add_item_tag(0, tag.offset * self._bits_per_symbol, tag.key, tag.value)
            self.consume_each(len(input_items[0]))
        ready, self._pending = np.split(self._pending, [len(output_items[0])])
        output_items[0][: len(ready)] = ready
        return len(ready)
