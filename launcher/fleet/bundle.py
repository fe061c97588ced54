"""Writes what each device needs, and what Ansible needs to take it there."""

import hashlib
import json
import logging
import os
import shlex
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from launcher.fleet.requirements import Requirements, requirements_of
from launcher.fleet.software import deploy_folder, write_software
from sensor_node.runtime.plan import Options, Plan, each_node, node_key, plan_node
from sensor_node.service.metrics import metrics_endpoint
from sensor_node.service.ping import url_in
from topology.errors import InputError, listing
from topology.network import Topology
from topology.spec.addresses import Address

log = logging.getLogger(__name__)

VERSION = 1
_MANIFEST = ".bundle.json"
_COPIED = ("playbook.yml", "prometheus-rules.yml")
_SHARED = ("software", "inventory.yml", "prometheus-targets.json", *_COPIED)
_OWN = (
    "topology.json",
    "node.key",
    "node-keys",
    "ping.secret",
    "sensor-node.env",
    "sensor-node.service",
    "venv",
    ".loaded",
)

Devices = Sequence[Sequence[str]]
"""The ids of each one's nodes. The first names the device."""


@dataclass(frozen=True)
class BundleOptions:
    keys: Path | None = None
    metrics: str | None = None
    include: Sequence[str] = ()
    """More files or folders from beside the topology."""
    require: Sequence[str] = ()
    """More packages."""
    wheels: str | None = None
    """The devices' processor, if they are to install with no internet."""
    python: str = "3.11"
    together: bool = False
    """Nodes whose addresses have the same host are one device, and run in one process."""
    ping: str | None = None
    """A URL, or a file that holds one, in which `{id}` stands for a device's first node."""


def write_bundle(topology: Topology, out: Path, options: BundleOptions) -> list[str]:
    """Returns the devices' names. What an earlier bundle put in `out` is replaced, and nothing else is touched."""
    names = [str(node.id) for node in topology.nodes]
    if taken := set(names) & set(_SHARED):
        raise InputError(f"A bundle has its own use for the name {listing(taken)}. Give the node another id.")
    earlier = _earlier_bundle(out, [*names, *_SHARED])
    port = metrics_endpoint(options.metrics)[1] if options.metrics else None
    devices = _devices(topology, options.together)
    needs = [_device_needs(topology, ids, options) for ids in devices]
    _warn(topology, needs, options)
    if options.ping and len({each.files["ping.secret"] for each in needs}) < len(needs):
        log.warning("devices share a ping's URL, so any one of them keeps it alive. Put {id} in it.")
    extras = {extra for each in needs for extra in each.extras}
    try:
        out.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out, prefix=".new-") as temporary:
            new = Path(temporary)
            write_software(new / "software", extras, options.require, options.wheels, options.python)
            software = _digest(new / "software")
            releases = [
                _write_device(new / ids[0], topology, each, software)
                for ids, each in zip(devices, needs, strict=True)
            ]
            (new / "inventory.yml").write_text(_inventory(topology, devices, software, releases))
            for name in _COPIED:
                shutil.copyfile(deploy_folder() / name, new / name)
            if port:
                (new / "prometheus-targets.json").write_text(_targets(topology, devices, port))
            _replace(out, earlier, new)
    except OSError as error:
        raise InputError(f"The bundle cannot be written in {out}: {error.strerror}.") from None
    return [ids[0] for ids in devices]


def bundle_command(topology: Topology, *arguments: str) -> str:
    """What to suggest as the next step."""
    hosts = [node.address.host for node in topology.nodes if node.address and not node.address.is_loopback]
    together = ["--together"] if len(set(hosts)) < len(hosts) else []
    return shlex.join(["sensor-launcher", "bundle", topology.name, *arguments, *together, "--out", "fleet"])


def write_box(
    topology: Topology, ids: Sequence[str], out: Path, options: BundleOptions, software: Path | None
) -> tuple[str, str]:
    """Write `software/` and `box/`, for one device that runs these nodes, or `all`. Returns the two digests."""
    if topology.mode != "live":
        raise InputError(
            f"{topology.name} replays a recording. Give it its live sensors first, with `sensor-launcher live`."
        )
    if options.metrics:
        metrics_endpoint(options.metrics)
    needs = _device_needs(topology, ids, options)
    _warn_of_needs(topology, [needs], options)
    if not software:
        write_software(out / "software", needs.extras, options.require, None, options.python)
    elif (software / "install.sh").is_file():
        shutil.copytree(software, out / "software")
    else:
        raise InputError(f"{software} is not the software/ folder of a bundle.")
    digest = _digest(out / "software")
    return digest, _write_device(out / "box", topology, needs, digest)


def _devices(topology: Topology, together: bool) -> Devices:
    devices: dict[object, list[str]] = {}
    for place, node in enumerate(topology.nodes):
        devices.setdefault(node.address.host if together and node.address else place, []).append(str(node.id))
    return list(devices.values())


def _device_needs(topology: Topology, ids: Sequence[str], options: BundleOptions) -> Requirements:
    """With its nodes' keys and its service's files, but not yet the topology."""
    plans = [
        plan_node(topology, own) for own in each_node(topology, Options(",".join(ids), str(topology.path)))
    ]
    needs, key_argument = Requirements(), []
    for plan in plans:
        own = _node_needs(topology, plan, options)
        for part in ("files", "extras", "variables", "modules"):
            getattr(needs, part).update(getattr(own, part))
        if plan.curve:
            folder = options.keys or topology.path.parent / "keys"
            if not folder.is_dir():
                raise InputError(
                    f"There is no folder {folder}. Name the one that `keys` wrote, with --keys DIR."
                )
            if key := node_key(plan, folder):
                name = "node.key" if len(plans) == 1 else f"node-keys/{plan.node.id}.key"
                needs.files[name], key_argument = (
                    (key.certificate(), 0o600),
                    ["--key", name.partition("/")[0]],
                )
    arguments = [*(["--metrics", options.metrics] if options.metrics else []), *key_argument]
    if options.ping:
        first = str(plans[0].node.id)
        url = url_in(options.ping.replace("{id}", first)).replace("{id}", first)
        needs.files["ping.secret"] = f"{url}\n".encode(), 0o600
        arguments += ["--ping", "ping.secret"]
    # Ids and addresses have been checked, and hold nothing that systemd or a shell would read as syntax.
    settings = f'SENSOR_NODE_ID={",".join(ids)}\nSENSOR_NODE_OPTIONS="{" ".join(arguments)}"\n'
    needs.files["sensor-node.env"] = settings.encode(), 0o644
    needs.files["sensor-node.service"] = (deploy_folder() / "sensor-node.service").read_bytes(), 0o644
    return needs


def _node_needs(topology: Topology, plan: Plan, options: BundleOptions) -> Requirements:
    try:
        needs = requirements_of(plan, [name.replace("{id}", str(plan.node.id)) for name in options.include])
        if taken := {name.partition("/")[0] for name in needs.files} & set(_OWN):
            raise InputError(f"a bundle has its own use for the name {listing(taken)}. Rename that file.")
        if plan.node.address and plan.node.address.host.startswith("-"):
            raise InputError("its host starts with -, which SSH would take for an option.")
        if plan.source.type == "stdin":
            raise InputError('a service has no standard input. Use a "command" source.')
    except InputError as error:
        raise InputError(f"{topology.name}, node {plan.node.id}: {error}") from None
    return needs


def _warn(topology: Topology, needs: Sequence[Requirements], options: BundleOptions) -> None:
    nodes = topology.nodes
    if homeless := [node.id for node in nodes if not node.address or node.address.is_loopback]:
        log.warning(
            'node %s: the "address" is missing or on loopback, so Ansible cannot reach the device. '
            "Give its IP address or name.",
            listing(homeless),
        )
    hosts = Counter(node.address.host for node in nodes if node.address and not node.address.is_loopback)
    if not options.together and (shared := [host for host, count in hosts.items() if count > 1]):
        log.warning(
            "several nodes are at %s. If that is one device, add --together. If not, see host_vars in the docs.",
            listing(shared),
        )
    if options.metrics:
        _warn_of_targets(topology, options.metrics)
    if topology.mode == "replay":
        log.warning('the mode is "replay", so each service will play its recording again and again.')
    if topology.security != "curve":
        log.warning("links are not encrypted. `sensor-launcher keys` sees to that.")
    _warn_of_needs(topology, needs, options)


def _warn_of_needs(topology: Topology, needs: Sequence[Requirements], options: BundleOptions) -> None:
    if not any(node.outputs for node in topology.nodes):
        log.warning('there are no "outputs", so alarms go only to each device\'s log.')
    if variables := sorted({name for each in needs for name in each.variables}):
        log.info("Devices need %s in /etc/sensor-node/secrets.env.", listing(variables))
    if (modules := sorted({name for each in needs for name in each.modules})) and not options.require:
        log.warning("%s is not beside the topology. If it is a package, add --require.", listing(modules))


def _warn_of_targets(topology: Topology, metrics: str) -> None:
    served = Address(*metrics_endpoint(metrics))
    hosts = {node.id: node.address.host for node in topology.nodes if node.address}
    elsewhere = [node for node, host in hosts.items() if host != served.host]
    if served.is_loopback or (elsewhere and not served.is_wildcard):
        log.warning(
            "with --metrics %s, Prometheus cannot reach node %s from another machine. Use 0.0.0.0:%d.",
            *(metrics, listing(hosts if served.is_loopback else elsewhere), served.port),
        )
    if local := [host for host in hosts.values() if host.rstrip(".").endswith(".local")]:
        log.warning(
            "Prometheus's usual builds do not resolve .local names, so it may not reach %s. "
            "Give IP addresses or DNS names, or list these in its machine's /etc/hosts.",
            listing(local),
        )


def _write_device(folder: Path, topology: Topology, needs: Requirements, software: str) -> str:
    """Returns the release's digest. It leaves out the thresholds, which take a reload and no restart."""
    folder.mkdir(mode=0o700)
    for name, (content, mode) in needs.files.items():
        _write(folder / name, content, mode)
    settings = {**topology.document, "detector": topology.detector.rule}
    release = _digest(folder, software + json.dumps(settings))
    _write(folder / "topology.json", topology.path.read_bytes(), 0o644)
    return release


def _write(path: Path, content: bytes, mode: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    path.write_bytes(content)
    path.chmod(mode)


def _digest(folder: Path, also: str = "") -> str:
    digest = hashlib.sha256(also.encode())
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        digest.update(os.fsencode(path.relative_to(folder)) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _inventory(topology: Topology, devices: Devices, software: str, releases: Sequence[str]) -> str:
    lines = [
        "# Written by `sensor-launcher bundle`, which replaces it. Put your own settings in host_vars/ or group_vars/.",
        "sensor_nodes:",
        "  vars:",
        "    ansible_python_interpreter: /usr/bin/python3",
        "    ansible_pipelining: true",
        f'    sensor_node_software: "{software}"',
        "  hosts:",
    ]
    for ids, release in zip(devices, releases, strict=True):
        node = topology.nodes[topology.index(ids[0])]
        # Loopback would have the playbook install on the computer that runs it.
        host = {"ansible_host": node.address.host} if node.address and not node.address.is_loopback else {}
        variables = host | {"sensor_node_id": str(node.id), "sensor_node_release": release}
        lines.append(f"    node-{node.id}: {json.dumps(variables)}")
    return "\n".join(lines) + "\n"


def _targets(topology: Topology, devices: Devices, port: int) -> str:
    """For Prometheus's file_sd_configs."""
    targets = [
        {
            "targets": [str(Address(node.address.host, port)).removeprefix("tcp://")],
            "labels": {"node": str(node.id)},
        }
        for node in (topology.nodes[topology.index(ids[0])] for ids in devices)
        if node.address
    ]
    return json.dumps(targets, indent=1) + "\n"


def _earlier_bundle(out: Path, names: Sequence[str]) -> list[str]:
    """What an earlier bundle wrote. Raises InputError if something else is in the way."""
    present = set(os.listdir(out)) if out.is_dir() else set()
    try:
        manifest = json.loads((out / _MANIFEST).read_bytes())
        earlier = present & set(manifest["written"]) if manifest["version"] == VERSION else set()
    except (OSError, ValueError, LookupError, TypeError):
        earlier = set()
    if in_the_way := sorted(present & set(names) - earlier):
        raise InputError(
            f"{out} already holds {listing(in_the_way)}, which is no bundle's. Choose another --out."
        )
    return sorted(earlier)


def _replace(out: Path, earlier: Sequence[str], new: Path) -> None:
    written, old = sorted(os.listdir(new)), new / ".old"
    old.mkdir()
    for name in earlier:
        (out / name).rename(old / name)
    (out / _MANIFEST).write_text(json.dumps({"version": VERSION, "written": written}) + "\n")
    for name in written:
        (new / name).rename(out / name)
