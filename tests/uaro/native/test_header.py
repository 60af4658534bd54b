"""What Python reads from a header is what the compiler makes of it."""

import ctypes
import subprocess

import numpy as np
import pytest

from onboard.monitoring import inference
from onboard.solver import binding, build
from uaro.native.header import Header
from uaro.proof import build as prover
from uaro.proof.lowering import Op
from uaro.worst_case import build as search
from uaro.worst_case import closed_loop

SHARED = {
    "solver": (binding.C, build.SOURCES / "uaro.h", ["problem", "uaro_plan", "uaro_question"]),
    "monitor": (inference.C, build.MONITORING / "monitoring.h", ["uaro_evidence", "fit_settings"]),
    "planner": (closed_loop.C, search.SOURCES / "trust_region.h", ["judgement"]),
    "prover": (prover.C, prover.SOURCES / "prover.h", ["instruction", "region"]),
}


@pytest.mark.parametrize("part", SHARED)
def test_every_field_is_where_the_compiler_puts_it(part, tmp_path):
    header, path, names = SHARED[part]
    lines = ["#include <stddef.h>", f'#include "{path}"']
    for name in names:
        struct = getattr(header, name)
        places = {field: getattr(struct, field).offset for field, _ in struct._fields_}
        claims = [f"offsetof({name}, {field}) == {place}" for field, place in places.items()]
        claims.append(f"sizeof({name}) == {ctypes.sizeof(struct)}")
        lines += [f'_Static_assert({claim}, "");' for claim in claims]
    (tmp_path / "a.c").write_text("\n".join(lines))
    command = ["cc", "-fsyntax-only", f"-I{search.SOURCES}", tmp_path / "a.c"]
    assert subprocess.run(command, capture_output=True, text=True).stderr == ""


def test_the_tapes_operations_are_numbered_as_in_c():
    in_c = {name[3:]: code for name, code in prover.C.constants.items() if name[:3] == "OP_"}
    assert in_c == {operation.name: operation.value for operation in Op}


def test_a_struct_needs_every_field_and_keeps_its_arrays_alive(tmp_path):
    (tmp_path / "a.h").write_text("typedef struct {\n    int count;\n    const int *items;\n} row;")
    row = Header(tmp_path / "a.h").row
    with pytest.raises(TypeError, match="each of its fields"):
        row(count=2)
    made = row(count=2, items=np.array([3, 4], np.int64))
    assert (ctypes.c_int * 2).from_address(made.items)[:] == [3, 4]
