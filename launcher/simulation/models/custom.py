"""The user's class, called once for each lane."""

from random import Random

import numpy as np

from launcher.simulation.models.twin import Array, Lanes, Mask, Memory
from sensor_node.models.custom import UserModel
from topology.errors import InputError


class UserLanes(Lanes):
    """One instance serves every lane, so the class must score a reading by that reading alone."""

    def __init__(self, model: UserModel) -> None:
        super().__init__(model)
        self._user = model
        self._is_checked = False

    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        random = Random(int(rng.integers(2**63)))
        flags = (
            [False] * (nodes * runs)
            if changed is None
            else np.broadcast_to(changed, (nodes, runs)).ravel().tolist()
        )
        drawn = np.array([self._user.draw(random, flag) for flag in flags], dtype=np.float64)
        return drawn.T.reshape(self.channels, nodes, runs)

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        rows = [tuple(row) for row in readings.reshape(self.channels, -1).T.tolist()]
        if rows and not self._is_checked:
            self._refuse_memory(rows[:64])
        scores = [(self._user.score(row, 0.0) or (0.0,))[0] for row in rows]
        return np.array(scores, dtype=np.float64).reshape(1, *readings.shape[1:])

    def _refuse_memory(self, rows: list[tuple[float, ...]]) -> None:
        spare = self._user.spare()
        forwards = [spare.score(row, 0.0) for row in rows]
        if forwards[::-1] != [spare.score(row, 0.0) for row in rows[::-1]]:
            raise InputError(
                f"The model {self._user.name} gave two different scores for one reading. A node can run "
                "it, but to be simulated its score must depend on the reading alone."
            )
        self._is_checked = True
