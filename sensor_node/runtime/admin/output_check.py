"""`sensor-node --test-outputs`: sends a marked event through each output, once, past the outboxes."""

import time
from collections.abc import Iterator
from contextlib import ExitStack

from sensor_node.outputs.base import Refused, open_output
from sensor_node.outputs.dispatch import with_event_id
from sensor_node.runtime.check import Finding
from sensor_node.runtime.plan import Options, open_topology, plan_node
from topology.errors import InputError, cause_of


def send_test_events(options: Options) -> Iterator[Finding]:
    plan = plan_node(open_topology(options.topology), options)
    if not plan.outputs:
        raise InputError(f'node {plan.node.id} has no "outputs", so its alarms go only to its log.')
    event = with_event_id(
        {"event": "test", "node": plan.node.id, "round": 0, "time": time.time(), "test": True}
    )
    for number, spec in enumerate(plan.outputs, 1):
        check = f"output {number}"
        try:
            output = open_output(spec, plan.outputs_folder)
            with ExitStack() as stack:
                stack.callback(output.abort)
                output.send(event)
        except InputError as error:
            yield Finding(check, "problem", str(error))
        except Exception as error:  # libraries have errors of their own
            fate = "refused" if isinstance(error, Refused) else "did not take"
            detail = f"{output.name} {fate} the test event: {cause_of(error)}."
            yield Finding(check, "problem", detail, elsewhere=spec.type != "command")
        else:
            yield Finding(check, "ok", f"{output.name} took the test event")
