"""Sends a cf32 file through GNU Radio's UDP Sink. Usage: FILE PORT HEADER_TYPE"""

import sys

if __name__ == "__main__":  # it runs in GNU Radio's Python
    from gnuradio import blocks, gr, network

    path, port, header_type = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    flowgraph = gr.top_block()
    flowgraph.connect(
        blocks.file_source(gr.sizeof_gr_complex, path),
        blocks.throttle(gr.sizeof_gr_complex, 250_000),
        network.udp_sink(gr.sizeof_gr_complex, 1, "127.0.0.1", port, header_type, 1472, True),
    )
    flowgraph.run()
