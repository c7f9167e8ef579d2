"""A private network with a namespace for each host. The machine's own interfaces and files are left as they are."""

import contextlib
import secrets
import shlex

from tests.packaging.installation import AS_NOBODY, run

SWITCH = "switch"  # has the bridge, and so stands where Docker's host does


class Network(contextlib.ExitStack):
    def __init__(self, hosts, folder):
        super().__init__()
        self._prefix, self._folder = f"kalep-{secrets.token_hex(4)}", folder
        self._addresses = {host: f"10.77.0.{number}" for number, host in enumerate([SWITCH, *hosts], 1)}

    def build(self, switch_name=SWITCH):
        names = {"localhost": "127.0.0.1", switch_name: self._addresses[SWITCH], **self._addresses}
        hosts = "".join(f"{address} {name}\n" for name, address in names.items())
        for name, text in ("hosts", hosts), ("nsswitch.conf", "hosts: files\n"):  # no name server is asked
            (self._folder / name).write_text(text)
            (self._folder / name).chmod(0o644)
        for host, address in self._addresses.items():
            run("ip", "netns", "add", self._namespace(host))
            self.callback(run, "ip", "netns", "delete", self._namespace(host))
            if host == SWITCH:
                self._ip(SWITCH, "link add name eth0 type bridge")
            else:
                self._ip(SWITCH, f"link add name to-{host} type veth peer name eth0 netns {self._namespace(host)}")
                self._ip(SWITCH, f"link set dev to-{host} master eth0 up")
            for step in f"address add {address}/24 dev eth0", "link set dev eth0 up", "link set dev lo up":
                self._ip(host, step)

    def on(self, host, command, mounts=None):
        """The command as run on that host, without privileges. `ip netns exec` keeps mounts from other processes."""
        mounts = {self._folder / name: f"/etc/{name}" for name in ("hosts", "nsswitch.conf")} | (mounts or {})
        steps = [shlex.join(["mount", "--bind", "--read-only", *map(str, pair)]) for pair in mounts.items()]
        with_mounts = ["sh", "-c", " && ".join([*steps, 'exec "$@"']), "sh"]
        return ["ip", "netns", "exec", self._namespace(host), *with_mounts, *AS_NOBODY, *command]

    def _namespace(self, host):
        return f"{self._prefix}-{host}"

    def _ip(self, host, step):
        run("ip", "-netns", self._namespace(host), *step.split())
