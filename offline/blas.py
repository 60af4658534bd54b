"""Holding every BLAS to one thread. With more, its rounding and so the plan depend on the cores."""

from contextlib import AbstractContextManager

import casadi as ca
import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):  # type: ignore[misc]
    """IPOPT's OpenBLAS, which threadpoolctl does not know by the name that CasADi gives it."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


def one_thread() -> AbstractContextManager[object]:
    ca.has_nlpsol("ipopt")  # loads it: only a library that is loaded can be limited
    limits: AbstractContextManager[object] = threadpoolctl.threadpool_limits(1)
    return limits
