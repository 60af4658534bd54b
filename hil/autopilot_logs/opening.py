"""Opens whatever log a user names. Its content tells the format, whatever its name."""

from pathlib import Path

from hil.autopilot_logs import ardupilot, dataflash, px4, ulog
from hil.autopilot_logs.history import History
from onboard.flight_log import Flight, Tlog
from onboard.flight_log.folder import open_log
from onboard.flight_log.tlog import map_file
from uaro.errors import BadInput

Log = Flight | Tlog | History
_READERS = {ulog.MAGIC: px4.read_history, dataflash.MAGIC: ardupilot.read_history}


def open_any_log(path: Path) -> Log:
    if path.is_file():
        data = map_file(path)
        for magic, read in _READERS.items():
            if data[: len(magic)].tobytes() == magic:
                try:
                    return read(data)
                except BadInput as error:
                    raise BadInput(f"cannot read {path}: {error}") from None
    return open_log(path)
