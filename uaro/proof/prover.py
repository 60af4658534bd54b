"""The prover's C code (csrc/prover.h), with its memory."""

import bisect
import ctypes
import dataclasses
import enum
import functools
import math
import mmap
import weakref
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, Indices
from uaro.errors import Unavailable
from uaro.modelling.paths import Paths
from uaro.native.header import Struct
from uaro.native.pointers import address, shaped
from uaro.policy import level_sizes
from uaro.proof.build import C, library_path
from uaro.proof.description import Description
from uaro.proof.tape import intervals

BOX_BYTES = 256 << 20
SIDE_BYTES, NOTE_BYTES = 16, 32  # of one box: `interval` and `open_box`
WORKER_BYTES = 512 << 20  # past this, the later uncertain values get no second-order terms
ALL_WORKER_BYTES = 2048 << 20
REPORT = np.dtype(C.row_report)


class Status(enum.IntEnum):
    PROVED = C.constants["PROOF_PROVED"]
    EXCEEDED = C.constants["PROOF_EXCEEDED"]
    EXHAUSTED = C.constants["PROOF_EXHAUSTED"]
    PAUSED = C.constants["PROOF_PAUSED"]


@dataclass(frozen=True, eq=False)
class Claim:
    """That the outputs stay at or below `limits`, under the policy with these `nodes`."""

    limits: Array
    depth: int
    nodes: Array  # of every step from `first`, one to a row
    first: int = 0
    history: Array | None = None  # a flat path, read up to the state at `first`; None for the start
    scales: Array | None = None  # of the outputs, to compare their gaps
    constants: Array | None = None  # the least and the most of each; None for all of their set

    def in_c(self, described: Description) -> Struct:
        """With copies of its arrays."""
        model, rows = described.model, described.in_c.output_count
        nodes = sum(level_sizes(described.policy.branchings[self.first :], self.depth))
        given = self.constants

        def own(array: Array | None, *shape: int) -> Array | None:
            return None if array is None else shaped(array, *shape).copy()

        return C.proof_claim(
            first=self.first,
            depth=self.depth,
            nodes=own(self.nodes, nodes, model.nu),
            history=own(self.history, Paths.flat_size(model)),
            limits=own(self.limits, rows),
            scales=own(self.scales, rows),
            constants=None if given is None else intervals(given.copy(), model.layout.constants),
        )


@dataclass(frozen=True, eq=False)
class Report:
    """For each output, and then of the claim as a whole."""

    bounds: Array  # proved
    attained: Array  # at its witness; infinite if it may be undefined there
    obstacles: tuple[str | None, ...]  # what could not be enclosed
    demands: Array  # (N, nu, 2): the range proved for each input before it is clipped
    doubtful_step: int | None  # the first implicit one that is not shown to have a next state
    boxes: int  # examined, for all outputs together


@functools.cache
def library() -> ctypes.CDLL:
    return C.load(library_path())


class Prover:
    """Up to `workers` threads may be in `run` at once, each with its own number. There are fewer
    than were asked for, if they would not fit in ALL_WORKER_BYTES."""

    def __init__(self, described: Description, workers: int = 1, box_bytes: int = BOX_BYTES):
        self._described, self._library = described, library()
        self._model = C.proof_model(**described.in_c.given)
        model = ctypes.byref(self._model)

        def worker_bytes(curved: int) -> int:
            self._model.most_curved = curved
            return int(self._library.uaro_prover_bytes(model, 1, 0))

        choices = range(described.coordinates + 1)
        curved = max(0, bisect.bisect_right(choices, WORKER_BYTES, key=worker_bytes) - 1)
        self.workers = workers = max(1, min(workers, ALL_WORKER_BYTES // worker_bytes(curved)))
        self._model.most_curved = curved
        boxes = max(1, box_bytes // (SIDE_BYTES * described.coordinates + NOTE_BYTES))
        boxes = 1 if described.generators else boxes
        size = self._library.uaro_prover_bytes(model, workers, boxes)
        try:
            # Only the pages that come to be used take memory.
            self._block = np.frombuffer(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE), np.uint8)
        except (OSError, OverflowError):
            raise Unavailable(
                f"cannot reserve {size >> 20:,} MB for the proof. Use fewer workers."
            ) from None
        block = address(self._block, size, kind=np.uint8)
        self._own = self._library.uaro_prover_create(model, workers, boxes, block)
        weakref.finalize(self, _destroy, self._library, self._own, self._block).atexit = False

    def begin(self, claim: Claim) -> None:
        """It must come before any other method. ValueError unless the claim fits the model."""
        model, limits = self._described.model, self._described.in_c
        sizes = level_sizes(self._described.policy.branchings[claim.first :], claim.depth)
        if (
            not 0 <= claim.first < model.horizon
            or max(sizes) > limits.most_nodes
            or claim.limits.shape != (len(model.outputs.results),)
            or np.isnan(claim.limits).any()
            or (claim.first and claim.history is None)
            or (self._described.generators and claim.depth)
        ):
            raise ValueError("the claim does not fit its model")
        owners = self._described.rows.owners
        scales = None if claim.scales is None else claim.scales[owners]
        by_row = dataclasses.replace(claim, limits=claim.limits[owners], scales=scales)
        self._claim = by_row.in_c(self._described)
        self._library.uaro_prover_begin(self._own, ctypes.byref(self._claim))

    def run(self, worker: int = 0, work: float = math.inf) -> Status:
        return Status(self._library.uaro_prover_run(self._own, worker, work))

    def halt(self) -> None:
        self._library.uaro_prover_halt(self._own)

    def report(self) -> Report:
        model, count = self._described.model, self._described.in_c.output_count
        boxes, rows = self._rows()
        existence, lemmas = np.split(rows[count:], [model.horizon])
        outputs = rows[self._highest(rows, "bound")]
        names = dict(enumerate(self._described.origins))
        names[C.constants["OUT_OF_BOXES"]] = "more boxes than its memory holds"
        doubtful = (
            k
            for k in range(self._claim.first, model.horizon)
            if model.transition(k).states is not None and not existence["bound"][k] <= 0
        )
        return Report(
            bounds=outputs["bound"],
            attained=rows["attained"][self._highest(rows, "attained")],
            obstacles=tuple(names[origin] or None for origin in outputs["obstacle"].tolist()),
            demands=lemmas["bound"].reshape(model.horizon, model.nu, 2)[..., ::-1] * [-1, 1],
            doubtful_step=next(doubtful, None),
            boxes=int(boxes),
        )

    def witness(self, output: int) -> Paths:
        """As `Description.scenario`, for an output that has attained a value."""
        point = np.empty(self._described.coordinates)
        row = int(self._highest(self._rows()[1], "attained")[output])
        self._library.uaro_prover_witness(
            self._own, row, address(point, self._described.coordinates)
        )
        return self._described.scenario(point)

    def _rows(self) -> tuple[float, npt.NDArray[np.void]]:
        model, count = self._described.model, self._described.in_c.output_count
        count += model.horizon * (1 + 2 * model.nu)
        rows = np.zeros(count, REPORT)
        return self._library.uaro_prover_report(self._own, address(rows, count, kind=REPORT)), rows

    def _highest(self, rows: npt.NDArray[np.void], field: str) -> Indices:
        """For each output, which of its rows is highest in `field`."""
        owners = self._described.rows.owners
        order = np.lexsort((rows[field][: len(owners)], owners))
        return order[np.flatnonzero(np.diff(owners, append=-1))]


def _destroy(loaded: ctypes.CDLL, prover: int, block: object) -> None:
    """`block` is held until now."""
    loaded.uaro_prover_destroy(prover)
