"""Real `kalep` processes for tests. The `kalep` fixture in conftest.py starts them and ends them."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time

COMMAND = [sys.executable, "-m", "kalep"]
PATIENCE_S = 120  # a cold kernel cache on a busy machine


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, timeout_s=PATIENCE_S):
    """The first true value of condition()."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


class Process:
    """Collects the lines of standard output and standard error as they come."""

    def __init__(self, command, **options):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        self.popen = subprocess.Popen([str(word) for word in command], text=True, **options)
        self.lines, self.log_lines = [], []
        pipes = (self.popen.stdout, self.lines), (self.popen.stderr, self.log_lines)
        self._readers = [threading.Thread(target=self._read, args=pipe, daemon=True) for pipe in pipes if pipe[0]]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _read(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line.rstrip("\n"))

    @property
    def log(self):
        return "\n".join(self.log_lines)

    @property
    def status(self):
        """The latest line of a process that was given --json."""
        return json.loads(self.lines[-1]) if self.lines else {}

    def until(self, condition, timeout_s=PATIENCE_S):
        """The first status that meets the condition."""

        def met():
            ended, status = not any(reader.is_alive() for reader in self._readers), self.status
            if status and condition(status):
                return status
            assert not ended, f"the process ended: {self.log}"

        return wait_for(met, timeout_s)

    def wait(self, timeout_s=PATIENCE_S):
        self.popen.wait(timeout_s)
        for reader in self._readers:
            reader.join(5)
        assert "Traceback" not in self.log, self.log
        return self.popen.returncode

    def total(self):
        """The last line of a run that ends well by itself."""
        assert self.wait() == 0, self.log
        return self.status

    def stop(self, signal_number=signal.SIGTERM):
        self.popen.send_signal(signal_number)
        return self.wait(10)
