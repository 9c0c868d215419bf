"""cuBLAS's matrix products, by NumPy."""

import ctypes
from ctypes import POINTER, c_int, c_int64, c_void_p

import numpy as np

from .driver import Int, Launch, device_of, exported, machine

_TYPES = {0: np.dtype("f4"), 1: np.dtype("f8")}


@exported()
def cublasGetMathMode(handle: c_void_p, mode: Int):
    mode[0] = 0


@exported()
def cublasGetVersion(handle: c_void_p, version: Int):
    version[0] = 120_900


def _matrix(address, rows, columns, leading, dtype):
    """cuBLAS stores by columns."""
    size = (leading * (columns - 1) + rows) * dtype.itemsize
    if device_of(address, size) != machine.current.device:
        raise MemoryError("a matrix is outside the current device's allocations")
    memory, strides = (ctypes.c_char * size).from_address(address), (1, leading)
    return np.ndarray((rows, columns), dtype, memory, strides=np.multiply(strides, dtype.itemsize))


def _multiply(transposed, sizes, scales, leading, dtype, addresses):
    """``c = alpha a b + beta c``, for each triple of addresses."""
    machine.launches.append(Launch("gemm", machine.current.device, 0, 1))
    m, n, k = sizes
    alpha, beta = (np.frombuffer(ctypes.string_at(x, dtype.itemsize), dtype)[0] for x in scales)
    for a, b, c in addresses:
        left = _matrix(a, *((k, m) if transposed[0] else (m, k)), leading[0], dtype)
        right = _matrix(b, *((n, k) if transposed[1] else (k, n)), leading[1], dtype)
        out = _matrix(c, m, n, leading[2], dtype)
        with np.errstate(all="ignore"):
            product = (left.T if transposed[0] else left) @ (right.T if transposed[1] else right)
            out[...] = alpha * product + (beta * out if beta else 0)


# fmt: off
@exported()
def cublasGemmStridedBatchedEx(
    handle: c_void_p, transpose_a: c_int, transpose_b: c_int, m: c_int, n: c_int, k: c_int,
    alpha: c_void_p,
    a: c_void_p, a_type: c_int, a_leading: c_int, a_stride: c_int64,
    b: c_void_p, b_type: c_int, b_leading: c_int, b_stride: c_int64,
    beta: c_void_p,
    c: c_void_p, c_type: c_int, c_leading: c_int, c_stride: c_int64,
    count: c_int,
):
    dtype = _TYPES[a_type]
    steps = np.array([a_stride, b_stride, c_stride]) * dtype.itemsize
    addresses = ([a, b, c] + np.arange(count)[:, None] * steps).tolist()
    leading = (a_leading, b_leading, c_leading)
    _multiply((transpose_a, transpose_b), (m, n, k), (alpha, beta), leading, dtype, addresses)


def _export_batched(name, dtype):
    @exported(name)
    def batched(
        handle: c_void_p, transpose_a: c_int, transpose_b: c_int, m: c_int, n: c_int, k: c_int,
        alpha: c_void_p,
        a: POINTER(c_void_p), a_leading: c_int,
        b: POINTER(c_void_p), b_leading: c_int,
        beta: c_void_p,
        c: POINTER(c_void_p), c_leading: c_int,
        count: c_int,
    ):
        addresses = zip(a[:count], b[:count], c[:count], strict=True)
        leading = (a_leading, b_leading, c_leading)
        _multiply((transpose_a, transpose_b), (m, n, k), (alpha, beta), leading, dtype, addresses)
# fmt: on


_export_batched("cublasSgemmBatched", _TYPES[0])
_export_batched("cublasDgemmBatched", _TYPES[1])
