"""GNU Radio's Constellation Modulator and Channel Model, from packed bits to a PUSH socket.

Usage: constellation_modulator.py BITS ENDPOINT POINTS DIFFERENTIAL SNR_DB
"""

import sys
import time

import numpy as np
from gnuradio import blocks, channels, digital, gr, zeromq

SPACING = 4

path, endpoint, points, differential, snr_db = sys.argv[1:]
constellation = digital.psk_constellation(int(points), differential=differential == "1")
modulator = digital.generic_mod(constellation, differential == "1", SPACING, True, 0.35)
graph, sent = gr.top_block(), blocks.vector_sink_c()
graph.connect(blocks.vector_source_b(np.fromfile(path, np.uint8).tolist()), modulator, sent)
graph.run()

samples = np.array(sent.data())
noise = np.sqrt(SPACING * np.mean(np.abs(samples) ** 2) / 10 ** (float(snr_db) / 10))
model = channels.channel_model(noise, frequency_offset=0.002, epsilon=1.001, taps=[1.0], noise_seed=1)
graph, sink = gr.top_block(), zeromq.push_sink(gr.sizeof_gr_complex, 1, endpoint, 100, False, -1)
graph.connect(blocks.vector_source_c(samples), model, sink)
graph.run()
time.sleep(600)  # the socket keeps what it has queued only while the process lives
