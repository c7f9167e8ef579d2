"""Runs a palette block on a file with tags at the given samples, and prints the tags and packets that come out."""

import json
import sys

import kalep_blocks
import numpy as np
import pmt
from gnuradio import blocks, gr

name, settings, path, offsets = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3], sys.argv[4:]
tags = [gr.python_to_tag({"offset": int(each), "key": pmt.intern(each), "value": pmt.PMT_T}) for each in offsets]
block, sink, packets = getattr(kalep_blocks, name)(**settings), blocks.vector_sink_f(), blocks.message_debug()
flowgraph = gr.top_block()
flowgraph.connect(blocks.vector_source_c(np.fromfile(path, np.complex64), False, 1, tags), block, sink)
if name == "Receiver":
    flowgraph.msg_connect(block, "payload", packets, "store")
flowgraph.run(max_noutput_items=1000)
messages = (pmt.u8vector_elements(pmt.cdr(packets.get_message(i))) for i in range(packets.num_messages()))
found = [[str(tag.key), tag.offset] for tag in sink.tags()]
print(json.dumps({"items": len(sink.data()), "tags": found, "payload": b"".join(map(bytes, messages)).decode()}))
