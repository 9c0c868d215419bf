"""The generator, Poisson sampler and tables on their own, on any backend."""

import ctypes
from pathlib import Path

import numpy as np

from levygpu import _backends
from levygpu._backends import cuda_source
from levygpu._base import random, sobol
from levygpu._base.arrays import to_host
from levygpu._methods import logistic_sums, quantile_table
from levygpu._methods import poisson as product_poisson

from ..building import build

HERE = Path(__file__).parent
PHILOX, VARIATES, POISSON, INVERSION, LOG_MASS, DECADE, INVERSE_NORMAL, SOBOL, SHORT = range(9)
FLAGS = {
    "portable": (),
    "avx2": ("-mavx2", "-mfma"),
    "avx512": ("-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"),
}


def _run(target, which, key=0, words=None, x=0.0, y=0.0, table=(0.0,), dtype=np.float64):
    count = np.broadcast(x, y).size if words is None else len(words)
    arrays = [
        np.zeros((count, 4), np.uint32)
        if words is None
        else np.ascontiguousarray(words, np.uint32),
        np.stack([np.broadcast_to(x, count), np.broadcast_to(y, count)], axis=1).astype(float),
        np.ascontiguousarray(table),
        np.zeros((count, 4), np.uint32),
        np.zeros((count, 4)),
    ]
    options = cuda_source.options(np.dtype(dtype))
    if target.name == "cuda":
        arrays = [target.put(array) for array in arrays]
        source = cuda_source.inlined(str(HERE / "probe.cu"))
        arguments = (np.int32(which), np.uint64(key), *arrays)
        _backends.get("cuda").launch_source(source, "probe_kernel", options, count, arguments)
    else:
        defines = [option for option in options if option.startswith("-D")]
        flags = ("-O1", "-shared", "-fPIC", "-ffp-contract=off", *FLAGS[target.variant], *defines)
        library = ctypes.CDLL(build(cuda_source.inlined(str(HERE / "probe.cpp")), flags))
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        library.probe_loop(ctypes.c_int64(count), which, ctypes.c_uint64(key), *pointers)
    return to_host(arrays[3]), to_host(arrays[4]).T


def _draws(words):
    words = np.asarray(words, np.uint64).T
    return words[0::2] << np.uint64(32) | words[1::2]


def _words(draws):
    return np.stack([draws[0] >> 32, draws[0], draws[1] >> 32, draws[1]], axis=1).astype(np.uint32)


def philox(target, key, counters, dtype):
    if target.name == "numpy":
        return _words(random.philox(key, *np.array(counters, np.uint64).T))
    return _run(target, PHILOX, key, counters, dtype=dtype)[0]


def variates(target, words, dtype):
    """The first draw's uniform and ``min(u, 1 - u)``, and the block's two normals."""
    if target.name == "numpy":
        u = random.uniform(_draws(words)[0])
        return np.array([u, np.minimum(u, 1 - u), *random.normal_pair(_draws(words))])
    return _run(target, VARIATES, words=words, dtype=dtype)[1]


def inverse_normal(target, words, dtype):
    return _run(target, INVERSE_NORMAL, words=words, dtype=dtype)[1][0]


def short_variates(target, draws):
    """The fast stream's logarithm, normal quantile, radius and area at dW = 0, for these draws."""
    table = quantile_table.packed(np.dtype("f4")).view(float)
    return _run(target, SHORT, words=_words([draws, draws]), table=table, dtype="f4")[1]


def sobol_words(target, seeds, which, first, count, dtype):
    """The first 32 digits of one coordinate, for these paths."""
    if target.name == "numpy":
        paths = np.arange(first, first + count, dtype=np.uint64)
        return sobol.coordinates(seeds, range(which, which + 1), paths)[0] >> np.uint64(32)
    lanes = np.tile(seeds[which], 1 if target.name == "cuda" else 4)
    table = np.frombuffer(sobol.digits()[which].tobytes() + lanes.tobytes()).copy()
    return _run(target, SOBOL, first, np.zeros((count, 4)), table=table, dtype=dtype)[0][:, 0]


def poisson(target, key, means):
    if target.name == "numpy":
        return product_poisson.poisson(random.Stream.starting_at(key, 0, means.size), means)
    return _run(target, POISSON, key, x=means)[1][0]


def poisson_by_inversion(target, u, means):
    if target.name == "numpy":
        return product_poisson.by_inversion(u, means)
    return _run(target, INVERSION, x=means, y=u)[1][0]


def scaled_log_mass(target, k, means):
    if target.name == "numpy":
        return product_poisson.scaled_log_mass(k, means)
    return _run(target, LOG_MASS, x=means, y=k)[1][0]


def decade_quantile(target, decade, u):
    """``u`` must be a value that the generator can give."""
    if target.name == "numpy":
        return logistic_sums.decade_quantile(decade, u)
    draws = (u * 2.0**52).astype(np.uint64) << np.uint64(12)
    table = logistic_sums.in_powers()[decade - 1]
    return _run(target, DECADE, words=_words([draws, draws]), table=table)[1][0]
