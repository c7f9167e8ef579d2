"""Runs the Receiver block in several ways, one after another, and prints what came out of each run."""

import json
import sys
import time

import kalep_blocks
import numpy as np
import pmt
from gnuradio import blocks, gr

MARKED, PAUSE, BITS_BEFORE_PAUSE = 7000, 6600, 4800


class Source(gr.sync_block):
    """Waits at the sample `held`, because GNU Radio empties its buffers in a pause."""

    def __init__(self, samples):
        super().__init__(name="source", in_sig=None, out_sig=[np.complex64])
        self.samples, self.position, self.held = samples, 0, None

    def work(self, input_items, output_items):
        part = self.samples[self.position : self.held][: len(output_items[0])]
        if 0 <= MARKED - self.position < len(part):
            self.add_item_tag(0, self.nitems_written(0) + MARKED - self.position, pmt.intern("mark"), pmt.PMT_T)
        output_items[0][: len(part)] = part
        self.position += len(part)
        return len(part) if len(part) or self.held else -1


samples = np.fromfile(sys.argv[2], np.complex64)
source, receiver = Source(samples), kalep_blocks.Receiver(keys=json.loads(sys.argv[1]))
head, sink, flowgraph, runs = blocks.head(4, 1), blocks.vector_sink_f(), gr.top_block(), {}
flowgraph.connect(source, receiver, head, sink)

for name in "first", "second", "cut short", "after that", "paused":
    head.set_length(100 if name == "cut short" else 2**40)
    source.samples = np.tile(samples, 20 if name == "cut short" else 1)
    source.position, source.held = 0, PAUSE if name == "paused" else None
    flowgraph.start(100)
    if name == "paused":
        while len(sink.data()) < BITS_BEFORE_PAUSE or receiver._input.nitems_read(0) < PAUSE:
            time.sleep(0.01)
        flowgraph.lock()
        flowgraph.unlock()
        source.held = None
    flowgraph.wait()
    tags = sorted([each.offset, str(each.key)] for each in sink.tags())
    runs[name] = {"bits": (np.array(sink.data()) < 0).astype(int).tolist(), "tags": tags}
    sink.reset()
    head.reset()
print(json.dumps(runs))
