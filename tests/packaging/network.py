"""A private network with a namespace for each host. The machine's own interfaces and files are left as they are."""

import contextlib
import secrets

from tests.packaging.installation import AS_NOBODY, run

SWITCH = "switch"  # has the bridge, and so stands where Docker's host does


class Network(contextlib.ExitStack):
    def __init__(self, hosts, folder):
        super().__init__()
        self._prefix, self._hosts_file = f"kalep-{secrets.token_hex(4)}", folder / "hosts"
        self._addresses = {host: f"10.77.0.{number}" for number, host in enumerate([SWITCH, *hosts], 1)}

    def build(self):
        names = {"localhost": "127.0.0.1", **self._addresses}
        self._hosts_file.write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        self._hosts_file.chmod(0o644)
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

    def on(self, host, command):
        """The command as run on that host, without privileges. `ip netns exec` keeps the mount from other processes."""
        with_names = ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', self._hosts_file]
        return ["ip", "netns", "exec", self._namespace(host), *with_names, *AS_NOBODY, *command]

    def _namespace(self, host):
        return f"{self._prefix}-{host}"

    def _ip(self, host, step):
        run("ip", "-netns", self._namespace(host), *step.split())
