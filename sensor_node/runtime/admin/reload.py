"""SIGHUP: a running node takes up new thresholds, keys, addresses and outputs."""

import logging
from collections.abc import Callable
from dataclasses import replace

from sensor_node.core.settings import Thresholds
from sensor_node.runtime.admin.output_manager import OutputManager
from sensor_node.runtime.parts import Parts
from sensor_node.runtime.plan import Options, Plan, node_key, plan_node
from topology.errors import InputError, listing
from topology.loading import load
from topology.network import Topology

log = logging.getLogger(__name__)


def takes_a_restart(old: Plan, new: Plan) -> list[str]:
    """What differs between two plans of one node, and cannot be reloaded."""
    parts: dict[str, Callable[[Plan], object]] = {
        "the graph": lambda plan: (plan.settings.neighbors, plan.settings.size, plan.settings.reach),
        "the rule": lambda plan: plan.settings.rule,
        "the rounds": lambda plan: (plan.settings.live, plan.settings.period),
        "the source": lambda plan: plan.source,
        "its names": lambda plan: (plan.node.label, plan.node.channel_names),
        "the model": lambda plan: plan.node.model,
        "its port": lambda plan: plan.bind,
        "security": lambda plan: plan.curve,
        "the history": lambda plan: plan.history,
    }
    changed = [name for name, part in parts.items() if part(old) != part(new)]
    # A new calibration states its rate along with its thresholds.
    return changed or ["its settings"] * (replace(old.settings, arl=new.settings.arl) != new.settings)


class Reloader:
    """Each part is taken up by itself, so that a mistake in an output cannot keep a retired key alive."""

    def __init__(
        self,
        plan: Plan,
        options: Options,
        parts: Parts,
        output_manager: OutputManager,
        then: Callable[[Plan], None],
    ) -> None:
        """`then` is told of a plan whose outputs have been taken up."""
        self._plan, self._options, self._parts = plan, options, parts
        self._output_manager, self._then = output_manager, then

    def reload_if_asked(self) -> None:
        if not self._parts.signals.take_reload():
            return
        core = self._parts.core
        try:
            topology = load(self._options.topology)
            new = plan_node(topology, self._options)
        except InputError as error:
            log.warning("not reloaded, so the threshold stays %g: %s", core.thresholds.z, error)
            return
        steps: dict[str, Callable[[], None]] = {
            "thresholds": lambda: self._thresholds(topology),
            "keys": lambda: self._links(new),
            "outputs": lambda: self._outputs(new),
        }
        for what, step in steps.items():
            try:
                step()
            except InputError as error:
                log.warning("its own %s are not reloaded: %s", what, error)
        if rest := takes_a_restart(self._plan, new):
            log.warning("restart this node to take up the change to %s.", listing(rest))
        outputs = len(self._output_manager.workers)
        log.info("reloaded: the threshold is %g, and the outputs number %d.", core.thresholds.z, outputs)

    def _thresholds(self, topology: Topology) -> None:
        core = self._parts.core
        if topology.detector.rule != core.settings.rule:
            raise InputError("the rule has changed, which takes a restart.")
        calibration = topology.detector.calibration
        core.settings = replace(core.settings, arl=calibration.arl if calibration else None)
        core.set_thresholds(Thresholds.of(topology.detector, len(core.links)))

    def _links(self, new: Plan) -> None:
        parts, before = self._parts, self._parts.key
        if new.curve != self._plan.curve:
            return
        if not self._plan.settings.live:
            if new.admitted != parts.admitted:
                raise InputError("a replay cannot change its links.")
            return
        try:
            parts.key = node_key(new, self._options.key)
        finally:
            key, retired = parts.key, parts.admitted - new.admitted
            parts.admitted |= new.admitted
            parts.admitted -= retired
            if key and (retired or key != before):
                parts.publisher.begin_anew(key.secret)
            places = {
                str(node.id): (address, (key, str(node.public_key)) if key else None)
                for node, address in zip(new.neighbors, new.neighbor_addresses, strict=True)
            }
            for link, subscriber in zip(parts.core.links, parts.subscribers, strict=True):
                if place := places.get(str(link.neighbor)):
                    subscriber.redirect(*place)
                else:
                    subscriber.retire()

    def _outputs(self, new: Plan) -> None:
        self._output_manager.take_up(new)
        self._output_manager.start()
        self._then(new)
