"""A flight or a `.tlog` as MCAP topics, for Foxglove and PlotJuggler."""

import collections
import heapq
import importlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from onboard.flight_log import dialect
from onboard.flight_log.folder import Flight
from onboard.flight_log.plain import plain
from onboard.flight_log.tlog import Tlog
from uaro.arrays import Array
from uaro.errors import Unavailable
from uaro.files import replacing
from uaro.version import VERSION

BATCH_FRAMES = 20_000
CHUNK_BYTES = 1 << 20
LATEST_NS = 2**63 - 1

Message = tuple[int, str, Mapping[str, Any]]  # time in ns, topic, content
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def write_mcap(log: Flight | Tlog, path: str | os.PathLike[str]) -> None:
    """Writes `path` whole or not at all, in bounded memory."""
    messages = _telemetry(log.telemetry if isinstance(log, Flight) else log)
    if isinstance(log, Flight):
        messages = heapq.merge(sorted(_controller(log), key=_time), messages, key=_time)
    write_messages(messages, Path(path))


def write_messages(messages: Iterable[Message], path: Path) -> None:
    """JSON in indexed chunks, compressed with Zstandard. A topic's first message is its schema."""
    try:
        # A bundle flies without the package.
        from mcap.writer import CompressionType, Writer

        importlib.import_module("zstandard")
    except ImportError as error:
        raise Unavailable(f"{error}. Run `pip install mcap`.") from None
    if path.exists() and not path.is_file():
        raise Unavailable(f"cannot write {path}: it is not an ordinary file. Name another.")
    with replacing(path) as file:
        writer = Writer(file, CHUNK_BYTES, CompressionType.ZSTD)
        writer.start(profile="", library=f"uaro {VERSION}")
        channels: dict[str, int] = {}
        counts: collections.Counter[str] = collections.Counter()
        for time_ns, topic, content in messages:
            if topic not in channels:
                name = f"{topic.split('/')[1]}.{topic.split('/')[-1]}"
                schema = writer.register_schema(name, "jsonschema", _json(_schema(content)))
                channels[topic] = writer.register_channel(topic, "json", schema)
            counts[topic] += 1
            time_ns = min(time_ns, LATEST_NS)
            writer.add_message(channels[topic], time_ns, _json(content), time_ns, counts[topic])
        writer.finish()


def _time(message: Message) -> int:
    return message[0]


def _json(content: Mapping[str, Any]) -> bytes:
    try:
        return _encode(content).encode()
    except ValueError:
        return _encode(plain(content)).encode()


def _telemetry(log: Tlog) -> Iterator[Message]:
    for first in range(0, len(log.records), BATCH_FRAMES):
        records = log.records[first : first + BATCH_FRAMES]
        batch: dict[int, Message] = {}
        for number in np.unique(records["id"][records["known"]]).tolist():
            rows, name = np.flatnonzero(records["id"] == number), dialect.message_name(number)
            fields = log.decode(name, first + rows).fields
            keys = fields.dtype.names or ()
            columns = [_column(fields[key]) for key in keys]
            heads = records[["time_us", "system", "component"]][rows].tolist()
            for row, (time_us, system, component), *values in zip(
                rows.tolist(), heads, *columns, strict=True
            ):
                topic = f"/mavlink/{system}_{component}/{name}"
                batch[row] = 1000 * time_us, topic, dict(zip(keys, values, strict=True))
        yield from (batch[row] for row in sorted(batch))


def _column(values: np.ndarray[Any, Any]) -> Any:
    return plain(values) if values.dtype.kind == "S" else values.tolist()


def _controller(flight: Flight) -> Iterator[Message]:
    model = flight.plan.model
    disturbance_names = [f"w{index + 1}" for index in range(model.nw)]
    known = np.isfinite(flight.time_s[:-1] + flight.decided_unix_s)
    for k, time_s in zip(np.flatnonzero(known).tolist(), flight.time_s[:-1][known], strict=True):
        yield (
            nanoseconds(flight.decided_unix_s[k]),
            "/controller/step",
            {
                "index": k,
                "time_s": float(time_s),
                "state": _named(model.state_names, flight.given_states[k]),
                "input": _named(model.input_names, flight.inputs[k]),
                "disturbance": _named(disturbance_names, flight.disturbances[k]),
                "bound": float(flight.bounds[k]),
                "source": flight.sources[k],
                "solve_s": float(flight.solve_s[k]),
                "deadline_s": float(flight.deadline_s[k]),
                "delay_s": float(flight.delay_s[k]),
                "void": flight.voids[k] or "",
            },
        )
    for unix_s, time_s, state in zip(
        flight.path_unix_s, flight.path_time_s, flight.path, strict=True
    ):
        content = {"time_s": float(time_s), "state": _named(model.state_names, state)}
        yield nanoseconds(unix_s), "/controller/path", content
    for event in flight.events:
        content = {"time_s": event.time_s, "kind": event.kind, "text": event.text}
        yield nanoseconds(event.unix_s), "/controller/event", content


def nanoseconds(unix_s: float) -> int:
    return round(unix_s * 1e6) * 1000 if 0 < unix_s < LATEST_NS else 0


def _named(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _schema(example: object) -> dict[str, object]:
    if isinstance(example, Mapping):
        properties = {key: _schema(value) for key, value in example.items()}
        return {"type": "object", "properties": properties}
    if isinstance(example, list):
        return {"type": "array", "items": _schema(example[0])}
    return {"type": "string" if isinstance(example, str) else "number"}
