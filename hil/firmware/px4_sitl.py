"""PX4's SITL on our physics, in lockstep: each HIL_SENSOR moves its clock, and gets one answer."""

import contextlib
import os
import select
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.firmware import quadrotor
from hil.firmware.px4 import Px4
from hil.firmware.sensors import GPS_DELAY_US, Sensors
from hil.firmware.sitl import LOOPBACK, Sitl
from hil.simulator.wire import Message, Splitter
from uaro.errors import Unavailable

PLAIN_QUADROTOR = 10016  # the airframe that starts no simulator of its own
BOOT_PAUSE_S = 0.002  # after each step until it answers, so that its start-up script keeps up
READ_BYTES = 65_536

# What a user would set for this vehicle.
PARAMETERS: dict[str, float] = {
    "MAV_SYS_ID": 1,
    **{
        f"CA_ROTOR{index}_{name}": value
        for index, (ahead, right, way) in enumerate(quadrotor.ROTORS)
        for name, value in (
            ("PX", ahead),
            ("PY", right),
            ("KM", way * quadrotor.TORQUE_PER_THRUST_M),
        )
    },
    "THR_MDL_FAC": quadrotor.THRUST_EXPO,
    "MPC_THR_HOVER": 0.41,
    "EKF2_GPS_DELAY": GPS_DELAY_US // 1000,
    "SDLOG_MODE": -1,
}


class Px4Sitl(Px4):
    def __init__(
        self,
        binary: Path,
        parameters: Mapping[str, float],
        logs: Path | None,
        stack: contextlib.ExitStack,
    ) -> None:
        super().__init__()
        # Its lock and its socket are shared by the whole machine, and named after this number.
        instance = os.getpid()
        for name in (f"px4_lock-{instance}", f"px4-sock-{instance}"):
            stack.callback(Path("/tmp", name).unlink, missing_ok=True)
        self._sitl = sitl = Sitl("PX4", binary, logs, stack)
        scripts = sitl.binary.parent.parent / "etc"
        if not (scripts / "init.d-posix" / "rcS").is_file():
            raise Unavailable(
                f"PX4's start-up scripts are not in {scripts}. Name the binary where it was built, "
                "as build/px4_sitl_default/bin/px4, or copy that whole build."
            )
        server, self._line = sitl.bind(socket.SOCK_STREAM), sitl.bind(socket.SOCK_DGRAM)
        self._write_scripts(PARAMETERS | dict(parameters), server.getsockname()[1])
        inherited = {name: text for name, text in os.environ.items() if not name.startswith("PX4_")}
        path = os.pathsep.join([str(sitl.folder), os.environ.get("PATH", os.defpath)])
        environment = inherited | {"PX4_SYS_AUTOSTART": str(PLAIN_QUADROTOR), "PATH": path}
        sitl.start(["-d", "-i", instance, "-w", sitl.folder, scripts], environment)
        sitl.wait_for(server)
        self._physics = sitl.accept(server)
        self._physics_splitter, self._line_splitter = Splitter(), Splitter()
        self._peer: object = None
        self._answers = False

    def exchange(self, time_us: int, sensors: Sensors) -> Sequence[float]:
        try:
            self._physics.sendall(self._readings(time_us, sensors))
            if not self._answers:
                self._sitl.check_alive()
                if select.select([self._physics], [], [], BOOT_PAUSE_S)[0]:
                    self._answers = self._read_physics()
                return self._signals
            while not (self._sitl.wait_for(self._physics) and self._read_physics()):
                pass
        except OSError:
            raise self.failure("hung up on the physics") from None
        return self._signals

    def read(self) -> list[Message]:
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                data, self._peer = self._line.recvfrom(READ_BYTES, socket.MSG_DONTWAIT)
                messages += self._line_splitter.feed(data)
        return messages

    def write(self, frame: bytes) -> None:
        if isinstance(self._peer, tuple):
            self._line.sendto(frame, self._peer)

    def failure(self, what: str) -> Exception:
        return self._sitl.failure(what)

    def _read_physics(self) -> bool:
        if not (data := self._physics.recv(READ_BYTES)):
            raise ConnectionError
        return self._take_controls(self._physics_splitter.feed(data))

    def _write_scripts(self, parameters: Mapping[str, float], physics_port: int) -> None:
        """Its start-up script looks these two up on the PATH. Its own have fixed ports."""
        settings = "".join(f"param set {name} {value:.10g}\n" for name, value in parameters.items())
        physics = f"simulator_mavlink start -t {LOOPBACK} {physics_port}\n"
        (self._sitl.folder / "px4-rc.simulator").write_text(settings + physics)
        peer = f"-t {LOOPBACK} -o {self._line.getsockname()[1]}"
        line = f"mavlink start -x -m onboard -r 4000000 -u 0 {peer}\n"
        (self._sitl.folder / "px4-rc.mavlink").write_text(line)
