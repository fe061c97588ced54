"""A node's outputs, which a reload may change. Until it has one, none of their code is loaded."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sensor_node.runtime.plan import Plan
from sensor_node.vocabulary.events import MAX_TEXT, Record

if TYPE_CHECKING:
    from sensor_node.outputs.courier import Courier
    from sensor_node.outputs.dispatch import Dispatch


class Outlets:
    def __init__(self, plan: Plan, state_dir: Path | None) -> None:
        self.dispatch: Dispatch | None = None
        self.couriers: list[Courier] = []
        self._state_dir = state_dir
        self.take_up(plan)

    def take_up(self, plan: Plan) -> None:
        """Raises InputError, having changed nothing, if a secret or an extra is missing. Call `start` next."""
        if self.dispatch:
            self.dispatch.take_up(plan.outputs, plan.outputs_folder)
        elif plan.outputs:
            from sensor_node.outputs.dispatch import Dispatch

            self.dispatch = Dispatch(plan.node.id, plan.outputs, plan.outputs_folder, self._state_dir)
        self.couriers[:] = self.dispatch.couriers if self.dispatch else ()

    def start(self) -> None:
        if self.dispatch:
            self.dispatch.start()

    def announce(self, record: Record) -> None:
        if self.dispatch:
            self.dispatch.announce(record)

    def post(self, record: Record) -> None:
        if self.dispatch:
            self.dispatch.post(record)

    def close(self, stopping: Callable[[], bool]) -> None:
        if self.dispatch:
            self.dispatch.close(stopping)

    def look_again(self) -> None:
        """Events that were set aside may have been moved back."""
        for courier in self.couriers:
            courier.outbox.look_again()
            courier.hurry()

    def condition(self) -> dict[str, object]:
        """For observers."""
        troubles = (f"{each.label}: {each.trouble}"[:MAX_TEXT] for each in self.couriers if each.trouble)
        return {
            "waiting": sum(len(courier.outbox) for courier in self.couriers),
            "set_aside": sum(courier.outbox.aside for courier in self.couriers),
            "output_trouble": next(troubles, None),
        }
