"""The products of cuBLAS and cuSPARSE, by NumPy and SciPy."""

import ctypes
import itertools
import sys
import types

import numpy as np
import scipy.sparse

from tests.nocard.capsules import always, nothing
from tests.nocard.traffic import TOTALS

# By cudaDataType and by cusparseIndexType_t.
_REALS, _INDICES = {0: np.float32, 1: np.float64}, {2: np.int32, 3: np.int64}


def array_at(address, count, dtype):
    """A view of memory."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype)


def _by_columns(address, rows, columns, step, dtype, is_transposed=False):
    if is_transposed:
        return _by_columns(address, columns, rows, step, dtype).T
    assert step >= max(rows, 1), "cuBLAS would refuse this leading dimension"
    values = array_at(address, step * (columns - 1) + rows, dtype)
    strides = values.itemsize, step * values.itemsize
    return np.lib.stride_tricks.as_strided(values, (rows, columns), strides)


def _products(layout, steps, dtype, alpha, beta, addresses):
    """C = alpha A B + beta C, for each triple of `addresses`."""
    TOTALS["launches"] += 1
    flip_a, flip_b, rows, columns, inner = layout
    alpha, beta = (array_at(factor, 1, dtype)[0] for factor in (alpha, beta))
    for a, b, c in addresses:
        left = _by_columns(int(a), rows, inner, steps[0], dtype, flip_a)
        right = _by_columns(int(b), inner, columns, steps[1], dtype, flip_b)
        result = _by_columns(int(c), rows, columns, steps[2], dtype)
        result[...] = alpha * (left @ right) + (beta * result if beta else 0)


def _gemm(_, *arguments):
    alpha, a, _, lda, b, _, ldb, beta, c, kind, ldc = arguments[5:16]
    _products(arguments[:5], (lda, ldb, ldc), _REALS[kind], alpha, beta, [(a, b, c)])


def _strided_gemm(_, *arguments):
    alpha, a, _, lda, to_a, b, _, ldb, to_b, beta, c, kind, ldc, to_c, count = arguments[5:20]
    jumps = np.array([to_a, to_b, to_c]) * np.dtype(_REALS[kind]).itemsize
    addresses = [a, b, c] + np.arange(count)[:, None] * jumps
    _products(arguments[:5], (lda, ldb, ldc), _REALS[kind], alpha, beta, addresses)


def _listed_gemm(dtype):
    def gemm(_, *arguments):
        alpha, a, lda, b, ldb, beta, c, ldc, count = arguments[5:]
        addresses = zip(*(array_at(each, count, np.uintp) for each in (a, b, c)), strict=True)
        _products(arguments[:5], (lda, ldb, ldc), dtype, alpha, beta, addresses)

    return gemm


class _Cublas(types.ModuleType):
    """CuPy calls cuBLAS through Python. What is not here can be imported, but not called."""

    def __getattr__(self, name):
        if name.startswith("CUBLAS_"):
            return int.from_bytes(name.encode()) % 10**6 + 2
        if name.startswith("__"):
            raise AttributeError(name)

        def absent(*_):
            raise NotImplementedError(f"cuBLAS's {name} is not simulated")

        return absent


def replace_cublas():
    from cupy_backends.cuda import libs

    libs.cublas = sys.modules[f"{libs.__name__}.cublas"] = _Cublas("cublas")
    vars(libs.cublas).update(
        CUBLAS_OP_N=0,
        CUBLAS_OP_T=1,
        create=always(1),
        getVersion=always(120900),
        destroy=nothing,
        setStream=nothing,
        gemmEx=_gemm,
        gemmStridedBatchedEx=_strided_gemm,
        sgemmBatched=_listed_gemm(np.float32),
        dgemmBatched=_listed_gemm(np.float64),
    )


def replace_cusparse():
    from cupy_backends.cuda.libs import cusparse

    described, handles = {}, itertools.count(1)

    def describe(operand):
        described[handle := next(handles)] = operand
        return handle

    def create_csr(rows, columns, count, starts, indices, values, of_starts, of_indices, _, kind):
        parts = (
            array_at(values, count, _REALS[kind]),
            array_at(indices, count, _INDICES[of_indices]),
            array_at(starts, rows + 1, _INDICES[of_starts]),
        )
        return describe(scipy.sparse.csr_array(parts, (rows, columns)))

    def multiply(_, is_transposed, alpha, matrix, vector, beta, result, kind, *__):
        TOTALS["launches"] += 1
        alpha, beta = (array_at(factor, 1, _REALS[kind])[0] for factor in (alpha, beta))
        matrix, result = described[matrix], described[result]
        product = (matrix.T if is_transposed else matrix) @ described[vector]
        result[...] = alpha * product + (beta * result if beta else 0)

    vars(cusparse).update(
        create=always(1),
        createMatDescr=always(1),
        getVersion=always(12500),
        destroy=nothing,
        destroyMatDescr=nothing,
        createCsr=create_csr,
        createDnVec=lambda count, at, kind: describe(array_at(at, count, _REALS[kind])),
        destroySpMat=described.pop,
        destroyDnVec=described.pop,
        spMV_bufferSize=always(0),
        spMV=multiply,
    )
