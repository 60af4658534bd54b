"""The prover's enclosures, read through probe.c, from its sources or from a spoiled copy."""

import ctypes
import shutil
from dataclasses import dataclass
from pathlib import Path

import mpmath
import numpy as np

from uaro.native import toolchain
from uaro.native.header import Header
from uaro.proof.build import SOURCES
from uaro.proof.description import Description
from uaro.proof.prover import Claim

TAKEN, EMPTY, FAULT = range(3)
PROBE = Header(Path(__file__).with_name("probe.c"), SOURCES)


class Builds:
    def __init__(self, folder):
        self._folder, self._count = folder, 0
        self._compile(
            folder, "-O2", "-c", *SOURCES.glob("*.c"), Path(__file__).with_name("probe.c")
        )
        self.sound = self._link(folder, folder.glob("*.o"))

    def spoiled(self, name, old, new):
        """With `old` replaced by `new` in one source file."""
        self._count += 1
        folder = shutil.copytree(SOURCES, self._folder / str(self._count))
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))
        changed = list(folder.glob("*.c")) if name.endswith(".h") else [folder / name]
        stems = {file.stem for file in changed}
        kept = [file for file in self._folder.glob("*.o") if file.stem not in stems]
        return self._link(folder, [*changed, *kept])

    def _link(self, folder, files):
        self._compile(folder, "-pthread", "-shared", "-o", "probe.so", *files, "-lm")
        return PROBE.load(folder / "probe.so")

    @staticmethod
    def _compile(folder, *words):
        strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
        toolchain.native().run(folder, *strict, f"-I{SOURCES}", *words)


@dataclass(frozen=True)
class Enclosure:
    centre: float
    error: float
    lower: float  # the best of its range and its maximiser
    upper: float
    dimensions: list  # of (place, coordinate, middle, radius)
    terms: list
    curved: int

    def at(self, point):
        """The interval that it leaves the value at this point of the box, in mpmath's numbers."""
        t = [
            (mpmath.mpf(point[int(i)]) - middle) / radius
            for _, i, middle, radius in self.dimensions
        ]
        basis = {}
        for i, (place, *_) in enumerate(self.dimensions):
            block = [t[i], *(t[i] * other for other in t[:i]), 2 * t[i] ** 2 - 1]
            basis.update(enumerate(block if i < self.curved else block[:1], int(place)))
        value = self.centre + mpmath.fsum(self.terms[j] * item for j, item in basis.items())
        symbols = (abs(term) for j, term in enumerate(self.terms) if j not in basis)
        radius = self.error + mpmath.fsum(symbols)
        return max(value - radius, self.lower), min(value + radius, self.upper)


class Probe:
    def __init__(self, library, model, policy, curved=None):
        self.described = Description(model, policy, max(map(len, policy.nodes)))
        if curved is not None:
            self.described.in_c.most_curved = curved
        limits = np.zeros(1 + len(model.constraints))
        self._claim = Claim(limits, policy.depth, np.concatenate(policy.nodes)).in_c(self.described)
        self._library = library
        self._own = library.probe_create(ctypes.byref(self.described.in_c))

    def __del__(self):
        self._library.probe_free(self._own)

    def enclose(self, row, box):
        """An `Enclosure`, or EMPTY or FAULT."""
        sides, out = np.array(box, float), np.zeros(5000)
        claim = ctypes.byref(self._claim)
        outcome = self._library.probe_enclose(
            self._own, claim, row, sides.ctypes.data, out.ctypes.data
        )
        if outcome != TAKEN:
            return outcome
        centre, error, low, high, least, most, count, length = out[:8].tolist()
        dimensions, terms = np.split(out[8:], [4 * int(count)])
        return Enclosure(
            *(centre, error, max(low, least), min(high, most)),
            *(dimensions.reshape(-1, 4).tolist(), terms[: int(length)].tolist()),
            self.described.in_c.most_curved,
        )
