"""GNU Radio's channel model at 13 dB. It is fed from --input, or else by GNU Radio's own PRBS source."""

import argparse

from gnuradio import blocks, channels, digital, gr, zeromq

parser = argparse.ArgumentParser()
parser.add_argument("--input")
parser.add_argument("--output", required=True)
parser.add_argument("--output-socket", default="push")
parser.add_argument("--key", default="")
parser.add_argument("--tags", action="store_true")
options = parser.parse_args()

source, sink = {
    "push": (zeromq.pull_source, zeromq.push_sink),
    "pub": (zeromq.sub_source, zeromq.pub_sink),
    "rep": (zeromq.req_source, zeromq.rep_sink),
}[options.output_socket]
settings = {"pass_tags": options.tags} | ({"key": options.key} if options.key else {})

if options.input:
    chain = [source(gr.sizeof_gr_complex, 1, options.input, **settings)]
else:
    chain = [digital.glfsr_source_b(23), digital.chunks_to_symbols_bc(digital.constellation_bpsk().points())]
chain += [
    channels.channel_model(noise_voltage=10 ** (-13 / 20), taps=[0.227, 0.46, 0.688, 0.46, 0.227], noise_seed=1),
    blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 1000, "packet_len"),
    sink(gr.sizeof_gr_complex, 1, options.output, **settings),
]
flowgraph = gr.top_block()
flowgraph.connect(*chain)
flowgraph.run()
