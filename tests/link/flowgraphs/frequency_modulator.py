"""GNU Radio's GMSK and CPM modulators, from a file of bits, one a byte, to a file of complex samples.

Usage: frequency_modulator.py BITS SAMPLES gmsk_mod|gmskmod_bc|cpmmod_bc
"""

import sys

import numpy as np
from gnuradio import analog, blocks, digital, gr

SPACING = 4

source, target, block = sys.argv[1:]
bits = np.fromfile(source, np.uint8)
if block == "gmsk_mod":
    modulator, data = digital.gmsk_mod(SPACING), np.packbits(bits)
else:
    data = (2 * bits.astype(np.int8) - 1).view(np.uint8)
    is_msk = block == "cpmmod_bc"
    modulator = digital.cpmmod_bc(analog.cpm.LREC, 0.5, SPACING, 1) if is_msk else digital.gmskmod_bc(SPACING, 4, 0.3)
graph, sent = gr.top_block(), blocks.vector_sink_c()
graph.connect(blocks.vector_source_b(data.tolist()), modulator, sent)
graph.run()
np.array(sent.data(), np.complex64).tofile(target)
