"""Runs the example block from a file of complex samples to a file of LLRs."""

import sys

from equalizer_block import KalepEqualizer
from gnuradio import blocks, gr

equalizer = KalepEqualizer([0.227, 0.46, 0.688, 0.46, 0.227], noise_var=0.05)
flowgraph = gr.top_block()
flowgraph.connect(
    blocks.file_source(gr.sizeof_gr_complex, sys.argv[1]), equalizer, blocks.file_sink(gr.sizeof_float, sys.argv[2])
)
flowgraph.run(max_noutput_items=1000)  # less than the block has to give at once
