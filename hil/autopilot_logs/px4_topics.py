"""The topics of a ULog as series of numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyulog
from numpy.typing import NDArray

from hil.autopilot_logs.history import series
from hil.series import Series
from uaro.arrays import Array


class Topics:
    def __init__(self, log: pyulog.ULog) -> None:
        self._fields: Mapping[tuple[str, int], Mapping[str, NDArray[Any]]] = {
            (topic.name, topic.multi_id): topic.data
            for topic in log.data_list
            if "timestamp" in topic.data
        }

    def instances(self, topic: str) -> list[int]:
        return [instance for name, instance in self._fields if name == topic]

    def times_s(self, topic: str) -> Array:
        return self.read(topic, "timestamp").time_s

    def read(self, topic: str, *names: str, instance: int = 0) -> Series:
        """NaN for a field that this version lacks."""
        if (topic, instance) not in self._fields:
            return Series.empty(len(names))
        fields = self._fields[topic, instance]
        time_s = fields["timestamp"] / 1e6
        return series(time_s, *(fields.get(name, np.full(len(time_s), np.nan)) for name in names))
