"""Hosts for tests: network namespaces on a bridge that leads nowhere else.

A namespace here has no name. A process holds it open until its standard input closes, so even a
test run that is killed leaves no link or mount behind.
"""

import ctypes
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from processes import PATIENCE, eventually, needs, udp_socket

MTU = 1500
CLONE_NEWNET = 0x40000000

needs_namespaces = needs("ip", "ss", "unshare", "nsenter", root=True)


def environment(**more):
    """This installation's `burstline` comes first on the path, and none of the user's settings."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {"PATH": path, "SSL_CERT_FILE": os.devnull, **more}  # aiohttp is slow to read the usual


class Host:
    """Has its own network, /etc/hosts, /run and working folder, and asks no name server."""

    def __init__(self, folder, processes):
        self.folder, self._processes = folder, processes
        self.address = self.address6 = self.nat = None
        folder.mkdir()
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (folder / "host.conf").write_text("multi on\n")
        self.know({})
        script = """
            mount --bind hosts /etc/hosts
            mount --bind nsswitch.conf /etc/nsswitch.conf
            mount --bind host.conf /etc/host.conf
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
        """Replace the names that resolve here, each to one address or to several with spaces.
        The file is a mount, so it is rewritten in place."""
        lines = [f"{each} {name}\n" for name, found in names.items() for each in found.split()]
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

    def shell(self, script):
        return self.run("sh", "-ec", script)

    def call(self, function, *arguments):
        """Run it in a thread that has this host's network. Sockets that it opens stay there."""

        def enter():
            with open(f"/proc/{self.pid}/ns/net") as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
            return function(*arguments)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(enter).result()

    def udp_socket(self, host, port=0):
        return self.call(udp_socket, (host, port))

    def firewall(self, hook, *rules):
        """Replace this host's rules."""
        chain = f"chain c {{ type filter hook {hook} priority 0; {'; '.join(rules)}; }}"
        self.run("nft", f"flush ruleset; table inet t {{ {chain}; }}" if rules else "flush ruleset")

    def count(self, name, hook, match, verdict="", kind="filter"):
        """Add a rule in a table of its own. Returns a function that counts its matches."""
        chain = f"type {kind} hook {hook} priority 0; {match} counter {verdict};"
        self.run("nft", f"table ip {name} {{ chain c {{ {chain} }}; }}")

        def matches():
            rule = json.loads(self.run("nft", "--json", "list", "table", "ip", name))["nftables"][
                -1
            ]
            return sum(each.get("counter", {}).get("packets", 0) for each in rule["rule"]["expr"])

        return matches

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


class Nat:
    """A router that gives each flow a random port, and lets in only what answers one."""

    def __init__(self, router, inside):
        self.router = router
        router.shell(f"""
            ip link add lan mtu {MTU} type veth peer name eth0 mtu {MTU} netns {inside.pid}
            ip address add 198.51.100.1/24 dev lan
            ip link set lan up
            echo 1 > /proc/sys/net/ipv4/ip_forward
        """)
        inside.address = "198.51.100.2"
        inside.shell(f"""
            ip address add {inside.address}/24 dev eth0
            ip link set eth0 up
            ip route add 192.0.2.0/24 via 198.51.100.1
        """)
        router.count("closed", "input", "iifname eth0", "drop")
        self.mappings = router.count(
            "mappings", "postrouting", "oifname eth0", "masquerade fully-random", kind="nat"
        )

    def forget(self):
        """Linux drops the mappings of a link that goes down."""
        self.router.shell("ip link set eth0 down; ip link set eth0 up")


class Uplink:
    """One of a host's several ways to the network, through a masquerading router of its own."""

    def __init__(self, router, inside, interface, subnet):
        self.router, self._inside, self.interface, self._subnet = router, inside, interface, subnet
        self._last_byte = 2
        router.shell("echo 1 > /proc/sys/net/ipv4/ip_forward")
        router.count("nat", "postrouting", "oifname eth0", "masquerade fully-random", kind="nat")

    def plug(self):
        """Make the interface, with an address and no route."""
        self.router.shell(f"""
            ip link add lan type veth peer name {self.interface} netns {self._inside.pid}
            ip address add {self._subnet}.1/24 dev lan
            ip link set lan up
        """)
        self.readdress(step=0)
        self.set("up")

    def unplug(self):
        self._inside.run("ip", "link", "del", self.interface)

    def set(self, state):
        self._inside.run("ip", "link", "set", self.interface, state)

    def set_far_end(self, state):
        """The host keeps its routes, and its sends succeed."""
        self.router.run("ip", "link", "set", "lan", state)

    def lose_address(self):
        self._inside.run("ip", "-4", "address", "flush", "dev", self.interface)

    def readdress(self, step=1):
        self._last_byte += step
        address = f"{self._subnet}.{self._last_byte}/24"
        self._inside.run("ip", "address", "add", address, "dev", self.interface)

    def add_route(self, metric):
        route = f"default via {self._subnet}.1 dev {self.interface} metric {metric}"
        self._inside.shell(f"ip route replace {route}")

    def wait_until_used(self):
        """Until some more packets have crossed it, in either direction."""
        enough = self.router.counters("Ip")["ForwDatagrams"] + 8
        eventually(lambda: self.router.counters("Ip")["ForwDatagrams"] >= enough, self.interface)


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
        host.address6 = f"2001:db8::{len(self.hosts)}"
        host.shell(f"""
            echo 0 > /proc/sys/net/ipv6/conf/eth0/accept_dad
            ip address add {host.address}/24 dev eth0
            ip address add {host.address6}/64 dev eth0 nodad
            ip link set eth0 up
        """)
        return host

    def add_behind_nat(self, name):
        router = self.add(f"{name}-router")
        host = self.hosts[name] = Host(self._folder / name, self._processes)
        host.nat = Nat(router, host)
        return host

    def add_with_uplinks(self, name):
        """Returns the host, and its eth0 and wwan0, which are not yet plugged in."""
        routers = [self.add(f"{name}-router{number}") for number in (1, 2)]
        host = self.hosts[name] = Host(self._folder / name, self._processes)
        cable = Uplink(routers[0], host, "eth0", "198.51.100")
        return host, cable, Uplink(routers[1], host, "wwan0", "203.0.113")

    def lose(self, hops, burst=2, every=17, among="ip protocol udp"):
        """Drop packets both ways between each pair of hosts, by count and not by time.
        Returns a function that says whether each direction of each hop has lost some."""
        for host in self.hosts.values():  # or a filter would see a train of packets as one
            host.run("ip", "link", "set", "eth0", "gso_max_segs", 1)
        drops = []
        for sender, receiver in [*hops, *map(reversed, hops)]:
            seen_as = (sender.nat.router if sender.nat else sender).address
            match = f"ip saddr {seen_as} {among} numgen inc mod {every} >= {every - burst}"
            drops.append(receiver.count(f"loss{len(drops)}", "input", match, "drop"))
        return lambda: all(dropped() for dropped in drops)

    def fragments(self):
        """How many IP fragments all hosts have made."""
        return sum(host.counters("Ip")["FragCreates"] for host in self.hosts.values())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for host in (*self.hosts.values(), self._switch):
            host.close()
