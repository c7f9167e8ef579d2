"""Plays a cu8 file to one client as rtl_tcp would, and prints the commands that it got. It needs only Python.

python rtl_tcp_server.py FILE
"""

import json
import socket
import struct
import sys
from pathlib import Path

if __name__ == "__main__":
    with socket.create_server(("", 1234)) as listener:
        print("listening", file=sys.stderr, flush=True)
        client, _ = listener.accept()
    with client, client.makefile("rb") as commands:
        client.sendall(b"RTL0" + struct.pack(">II", 5, 29) + Path(sys.argv[1]).read_bytes())
        print(json.dumps(dict(struct.iter_unpack(">BI", commands.read()))))
