"""Whether an `ipc://` path may be bound. ZeroMQ itself deletes whatever is there."""

import os
import socket
import stat


def obstacle_at(path: str) -> str | None:
    """Why the path must be left alone. The socket that an ended process left behind is no obstacle."""
    try:
        mode = os.lstat(path).st_mode
    except OSError:  # nothing is there, or binding will name the fault
        return None
    if not stat.S_ISSOCK(mode):
        return "a file that is no socket has that path; move it, or choose another"
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(path)
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        except PermissionError:
            return "the socket at that path belongs to another user; choose another path"
        except OSError:  # its owner is busy, or speaks another protocol
            pass
    return "the path is taken; stop the process that has it, or choose another"
