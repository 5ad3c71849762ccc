"""Hosts for tests: network namespaces on a bridge that leads nowhere else.

A namespace here has no name. A process holds it open until its standard input closes, so even a
test run that is killed leaves no link or mount behind.
"""

import os
import subprocess
import sys
from pathlib import Path

from processes import PATIENCE, eventually, needs

MTU = 1500

needs_namespaces = needs("ip", "ss", "unshare", "nsenter", root=True)


def environment(**more):
    """This installation's `burstline` comes first on the path, and none of the user's settings."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {"PATH": path, **more}


class Host:
    """Has its own network, /etc/hosts, /run and working folder, and asks no name server."""

    def __init__(self, folder, processes):
        self.folder, self._processes, self.address = folder, processes, None
        folder.mkdir()
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self.know({})
        script = """
            mount --bind hosts /etc/hosts
            mount --bind nsswitch.conf /etc/nsswitch.conf
            mount -t tmpfs -o mode=755 tmpfs /run
            ip link set lo up
            echo up
            exec cat
        """
        self._holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "--propagation", "private", "sh", "-ec", script],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.pid = self._holder.pid
        assert self._holder.stdout.readline() == b"up\n", "cannot make a namespace"

    def know(self, names):
        """Replace the names that resolve here. The file is a mount, so it is rewritten in place."""
        lines = [f"{address} {name}\n" for name, address in names.items()]
        (self.folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))

    def inside(self, *command):
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", "--wd", *map(str, command)]

    def attempt(self, *command):
        return subprocess.run(
            self.inside(*command),
            env=environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )

    def run(self, *command):
        result = self.attempt(*command)
        assert result.returncode == 0, f"{command}: {result.stdout}{result.stderr}"
        return result.stdout

    def start(self, *command, **variables):
        return self._processes.run(*self.inside(*command), env=environment(**variables))

    def wait_until_listening(self, process):
        def listening():
            assert process.popen.poll() is None, process.log
            return f"pid={process.popen.pid}," in self.run("ss", "-lnptux")

        eventually(listening, f"a socket of {process.command}")

    def counters(self, protocol):
        """The kernel's, such as Ip's FragCreates or Udp's OutDatagrams."""
        lines = Path(f"/proc/{self.pid}/net/snmp").read_text().splitlines()
        names, values = (line.split()[1:] for line in lines if line.startswith(f"{protocol}:"))
        return dict(zip(names, map(int, values), strict=True))

    def close(self):
        self._holder.communicate()


class Network:
    def __init__(self, folder, processes):
        self._folder, self._processes, self.hosts = folder, processes, {}
        self._switch = Host(folder / "switch", processes)
        self._switch.run("sh", "-ec", "ip link add switch type bridge; ip link set switch up")

    def add(self, name):
        host = self.hosts[name] = Host(self._folder / name, self._processes)
        host.address, port = f"192.0.2.{len(self.hosts)}", f"port{len(self.hosts)}"
        plug = f"""
            ip link add {port} mtu {MTU} type veth peer name eth0 mtu {MTU} netns {host.pid}
            ip link set {port} master switch up
        """
        self._switch.run("sh", "-ec", plug)
        host.run("sh", "-ec", f"ip address add {host.address}/24 dev eth0; ip link set eth0 up")
        return host

    def fragments(self):
        """How many IP fragments all hosts have made."""
        return sum(host.counters("Ip")["FragCreates"] for host in self.hosts.values())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for host in (*self.hosts.values(), self._switch):
            host.close()
