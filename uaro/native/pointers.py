"""The one way for an array into C, which trusts every size that it is told."""

from typing import Any

import numpy as np
import numpy.typing as npt


def address(array: npt.NDArray[Any], *shape: int, kind: npt.DTypeLike = np.float64) -> int:
    """Where `array` lies, if it is laid out as C will read it. The caller keeps it alive."""
    if array.shape != shape or array.dtype != kind or not array.flags.c_contiguous:
        layout = "row by row" if array.flags.c_contiguous else "with gaps"
        raise ValueError(
            f"{array.dtype} of shape {array.shape}, {layout}, does not fit C's "
            f"{np.dtype(kind)} of shape {shape}"
        )
    return int(array.ctypes.data)


def shaped(array: npt.NDArray[Any], *shape: int) -> npt.NDArray[Any]:
    """`array`, for a pointer in a struct, if it has the shape that C will read."""
    if array.shape != shape:
        raise ValueError(f"an array of shape {array.shape} does not fit C's shape {shape}")
    return array


def filled(own: npt.NDArray[Any], whole: npt.NDArray[Any]) -> npt.NDArray[np.float64]:
    """`own`, whose last axis goes on as that of `whole`."""
    array = np.tile(whole, (*own.shape[:-1], 1))
    array[..., : own.shape[-1]] = own
    return array


def check_index(value: int, count: int) -> None:
    if not 0 <= value < count:
        raise ValueError(f"C expects an index below {count}, not {value}")


def indices(values: npt.ArrayLike, count: int) -> npt.NDArray[np.int32]:
    """`values` as C's integers, if each is an index into `count` things."""
    array = np.asarray(values)
    if array.size:
        check_index(array.min(), count)
        check_index(array.max(), count)
    return array.astype(np.int32, order="C")
