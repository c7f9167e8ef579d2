"""Reads a kalep stream of samples, bits or LLRs: python client.py tcp://127.0.0.1:5555"""

import sys
from array import array

import msgpack
import zmq

socket = zmq.Context().socket(zmq.PULL)
socket.connect(sys.argv[1])
while True:
    frame = msgpack.unpackb(socket.recv())
    if frame["version"] != 1:
        sys.exit(f"unknown wire version {frame['version']}")
    values = array("B" if frame["type"] == "u8" else "f", frame["data"]).tolist()
    if frame["type"] == "cf32":
        values = [complex(i, q) for i, q in zip(values[::2], values[1::2], strict=True)]
    print(f"stream {frame['stream']}, index {frame['index']}: {len(values)} of {frame['type']}, {values[:4]}")
    if frame.get("end"):
        break
