"""Our C under the sanitizers, the compiler's warnings and the formatter."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from onboard.solver import acados, build
from uaro.native import toolchain
from uaro.proof import build as proof
from uaro.worst_case import build as search

ROOT = Path(__file__).parents[2]
FOLDERS = search.SOURCES, build.SOURCES, build.MONITORING, proof.SOURCES
SANITIZERS = "gcc -fsanitize=address,undefined -fno-sanitize-recover=all"
SEEDS = {6: "proved", 22: "planned", 27: "proved"}  # a tree, a tube, and a rough one with noise
TRIALS = """
import sys
from tests.soak.trials import trial

for seed in sys.argv[1:]:
    result = trial(int(seed), export=False)
    print("outcome:", result.outcome, *result.faults)
"""


def library(name):
    return Path(subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip())


def test_the_search_the_solver_and_the_prover_pass_the_sanitizers(tmp_path):
    if not library("libasan.so").is_absolute():
        pytest.skip("needs gcc's AddressSanitizer")
    # The last -O counts, and instrumented code takes minutes to optimise fully.
    compiler = tmp_path / "cc"
    compiler.write_text(f'#!/bin/sh\nunset LD_PRELOAD\nexec {SANITIZERS} "$@" -O1\n')
    compiler.chmod(0o755)
    shim = Path(__file__).with_name("shallow_binding.c")
    subprocess.run(["gcc", "-shared", "-fPIC", shim, "-o", tmp_path / "shim.so"], check=True)
    environment = os.environ | {
        "CC": str(compiler),
        "UARO_CACHE_DIR": str(tmp_path / "cache"),
        # CasADi throws C++ exceptions, which the sanitizer must find at its start.
        "LD_PRELOAD": f"{tmp_path}/shim.so {library('libasan.so')} {library('libstdc++.so.6')}",
        "ASAN_OPTIONS": "detect_leaks=0:verify_asan_link_order=0",
    }
    command = [sys.executable, "-c", TRIALS, *map(str, SEEDS)]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr[:3000]
    assert re.findall("outcome: (.*)", done.stdout) == list(SEEDS.values())
    built = [f for f in (tmp_path / "cache").glob("*/libuaro_*") if f.name != acados.STAND_IN]
    assert {file.stem for file in built} == {"libuaro_search", "libuaro_solver", "libuaro_proof"}
    assert all(
        b"__asan_" in file.read_bytes() and b"__ubsan_" in file.read_bytes() for file in built
    )


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name)
def test_the_c_compiles_with_no_warning(folder, tmp_path):
    theirs = [option.replace("-I", "-isystem", 1) for option in acados.native().includes]
    options = "-O1", "-Wall", "-Wextra", "-Werror", f"-I{search.SOURCES}", *theirs
    assert toolchain.native().objects(tmp_path, folder.glob("*.c"), *options)


def test_the_c_is_formatted():
    folders = [*FOLDERS, ROOT / "onboard/c_export/csrc", build.LEG_SOURCES]
    files = [file for folder in folders for file in folder.glob("*.[ch]")]
    formatter = Path(sys.executable).with_name("clang-format")
    done = subprocess.run([formatter, "--dry-run", *files], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
