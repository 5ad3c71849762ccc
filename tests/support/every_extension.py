"""One tunnel with each extension of the packet format that eager mode has."""

from burstline.channel.net.running.process import READY
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch_status
from processes import BURSTLINE, eventually
from releases import ROLES, TERMS


class ExtendedTunnel:
    """It has two ports, two paths on each hop, and a destination that calls by name.
    The first path of each hop loses packets."""

    def __init__(self, processes, programs, key):
        relay, lossy1, lossy2, *spare = free_addresses(10)
        self.metrics = dict(zip(ROLES, spare, strict=False))
        self.entries, self.exits = spare[3:5], spare[5:]
        loss = ["--loss", "packets:1,20", "--reverse-loss", "packets:1,20", "--json"]
        self.proxies = [
            processes.burstline("proxy", "--listen", listen, "--forward", relay, *loss)
            for listen in (lossy1, lossy2)
        ]
        direct, name = f"{relay},from=127.0.0.2", "--name=studio"
        options = {
            "relay": [f"--listen={relay}"],
            "destination": [f"--call={lossy2}", f"--call={direct}", name],
            "source": [f"--forward={lossy1}", f"--forward={direct}", name, *TERMS["tuning"]],
        }
        options["destination"] += [f"--forward={exit}" for exit in self.exits]
        options["source"] += [f"--listen={entry}" for entry in self.entries]
        self.nodes = {
            role: processes.run(
                *programs.get(role, BURSTLINE),
                *(role, *own, *key, "--metrics", self.metrics[role], "--json"),
            )
            for role, own in options.items()
        }
        for part in (*self.proxies, *self.nodes.values()):
            part.wait_for(READY)
        self.nodes["source"].wait_for("connected")
        eventually(lambda: self._path_states() == ["up"] * 8, "both paths at both ends of each hop")

    def _path_states(self):
        hops = [hop for at in self.metrics.values() for hop in fetch_status(at)["hops"].values()]
        return [path["state"] for hop in hops for path in hop.get("paths", [])]
