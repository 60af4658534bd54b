"""Sending a route's camera and gimbal commands as their places are passed."""

import math
from collections import deque
from collections.abc import Callable

from firmware_bridge.commands import ACCEPTED, IN_PROGRESS
from firmware_bridge.connection import Connection
from uaro.route.course import Action
from uaro.route.tube import Tube

ANSWER_S = 2.0
COMMAND_ACK = 77


class Actions:
    """None is sent twice, as a camera would take two pictures. `tell` hears what happened."""

    def __init__(self, connection: Connection, tube: Tube, tell: Callable[[str], None]) -> None:
        self.unconfirmed: list[str] = []
        self._connection, self._tell = connection, tell
        waypoints = zip(tube.passes.tolist(), tube.course.waypoints, strict=True)
        self._due = deque((k, action) for k, item in waypoints for action in item.actions)
        self._awaited: deque[tuple[float, int, Action]] = deque()

    @property
    def is_done(self) -> bool:
        self._take_answers()
        return not self._awaited

    def tend(self, k: int) -> None:
        """At sample k."""
        connection = self._connection
        while self._due and self._due[0][0] <= k:
            action = self._due.popleft()[1]
            self._awaited.append(
                (connection.now_s(), connection.telemetry.counts[COMMAND_ACK], action)
            )
            self._send(action)
            self._tell(f"{action.name} was sent")
        self._take_answers()

    def _send(self, action: Action) -> None:
        values = [math.nan if value is None else value for value in action.parameters]
        if action.frame is None:
            self._connection.command(action.command, values)
            return
        # In COMMAND_LONG a latitude would lose up to a metre.
        self._connection.send(
            "COMMAND_INT",
            **{f"param{i + 1}": value for i, value in enumerate(values[:4])},
            **{
                name: round(1e7 * (value or 0.0))
                for name, value in zip("xy", action.parameters[4:], strict=False)
            },
            z=values[6],
            frame=action.frame,
            command=action.command,
            current=0,
            autocontinue=0,
        )

    def _take_answers(self) -> None:
        while self._awaited:
            sent_s, before, action = self._awaited[0]
            number, result = self._connection.telemetry.results.get(action.command, (0, None))
            if number <= before and self._connection.now_s() < sent_s + ANSWER_S:
                return
            self._awaited.popleft()
            if number <= before or result not in (ACCEPTED, IN_PROGRESS):
                self.unconfirmed.append(action.name)
                self._tell(f"{action.name} was {'not answered' if number <= before else 'refused'}")
