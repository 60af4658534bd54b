"""As in `uaro ... | head`: the reader has gone before the command prints."""

import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize(
    ("words", "exit_code", "errors"),
    [
        (["--help"], 0, 0),
        (["export", "--help"], 0, 0),
        (["export", "no.plan", "-o", "bundle", "--json"], 2, 1),
    ],
)
def test_a_closed_pipe_changes_neither_the_errors_nor_the_exit_code(
    words, exit_code, errors, unbuffered, tmp_path
):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "uaro", *words],
            stdout=pipe,
            stderr=subprocess.PIPE,
            cwd=tmp_path,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert (done.returncode, len(done.stderr.splitlines())) == (exit_code, errors), done.stderr
