"""Exported C, compiled with every warning an error, and called as a firmware would."""

import ctypes
import subprocess

import numpy as np

from onboard.c_export import writing

STRICT = ["-std=c99", "-O2", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wvla"]
STRICT += ["-Wconversion", "-Wdouble-promotion", "-Wundef", "-Wmissing-prototypes"]
DECIDED, FINISHED, NOT_FINITE = range(3)
ROOM = 2000  # doubles, for a flight of the largest tree


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, ""), done
    return done.stdout


def exported(plan, folder):
    writing.write_c(plan, folder, lambda text: None)
    return folder


def shared_library(source):
    run("cc", *STRICT, "-shared", "-fPIC", source, "-o", source.with_suffix(".so"), "-lm")
    return ctypes.CDLL(source.with_suffix(".so"))


class Compiled:
    def __init__(self, plan, folder):
        self._library = shared_library(exported(plan, folder) / "uaro_policy.c")
        self._flight, self.input = np.full(ROOM, np.nan), np.full(plan.model.nu, np.nan)
        self.reset()

    def reset(self):
        self._library.uaro_policy_reset(self._flight.ctypes)

    def step(self, x):
        state = np.array(x, dtype=float)
        done = self._library.uaro_policy_step(self._flight.ctypes, state.ctypes, self.input.ctypes)
        assert np.longdouble(1) + 1 == 2, "the step left an MMX register in use"
        return done
