"""A build that fails for want of space says so, and one that is killed leaves nothing for long."""

import os
import signal
import subprocess
import sys

import pytest

import uaro
from uaro.native import cache, toolchain

KILLED_BUILD = """
import time
from uaro.native import cache

def make(folder):
    (folder / "half.o").write_text("half")
    print(flush=True)
    time.sleep(600)

cache.cached("slow", {}, "", make)
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("UARO_CACHE_DIR", str(tmp_path))


def build(name, compiler=None, prepare=lambda folder: None):
    def make(folder):
        (folder / "a.c").write_text("int table[100000] = {1};\n")
        prepare(folder)
        (compiler or toolchain.native()).run(folder, "-S", "a.c", "-o", "a.s")

    return cache.cached(name, {}, "", make)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
@pytest.mark.parametrize("language", ["C", "de_DE.UTF-8"])
def test_a_full_disk_is_named(tmp_path, monkeypatch, language):
    monkeypatch.setenv("LC_ALL", language)
    with pytest.raises(uaro.Unavailable, match="No space left") as error:
        build("full", prepare=lambda folder: (folder / "a.s").symlink_to("/dev/full"))
    assert f"the disk that holds {tmp_path}:" in str(error.value)
    assert "install" not in str(error.value)


def test_a_compiler_that_is_killed_is_not_called_missing():
    with pytest.raises(uaro.Unavailable, match="killed, or ran out of memory"):
        build("killed", toolchain.Compiler(toolchain.machine(), "sh -c 'kill -KILL $$'"))


def test_the_folder_of_a_killed_build_is_cleared_and_that_of_a_living_one_is_not(tmp_path):
    with subprocess.Popen([sys.executable, "-c", KILLED_BUILD], stdout=subprocess.PIPE) as other:
        try:
            other.stdout.readline()
            build("first")
            assert len(list(tmp_path.glob(".building-*/made/half.o"))) == 1
        finally:
            other.send_signal(signal.SIGKILL)
    build("second")
    assert not list(tmp_path.glob(".building-*"))
