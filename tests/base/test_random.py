"""Philox and the variates made from it."""

import numpy as np
import pytest
from mpmath import mp, mpf

from .. import probes

ONES = 0xFFFFFFFF
# Random123's known answers for philox4x32-10 (tests/kat_vectors): counter, key, result.
KNOWN = [
    ([0, 0, 0, 0], [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([ONES] * 4, [ONES] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
dtypes = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@dtypes
@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_known_answers(backend, dtype, counter, key, expected):
    result = probes.philox(backend, key[0] | key[1] << 32, [counter] * 37, dtype)
    assert result.tolist() == [expected] * 37


@dtypes
def test_no_uniform_is_zero_or_one(backend, dtype):
    _, tail, *normals = probes.variates(backend, [[0] * 4, [ONES] * 4], dtype)
    assert tail.tolist() == [2.0**-53] * 2
    radius = np.sqrt([-2 * np.log(2.0**-53), 2 * 2.0**-53])
    np.testing.assert_allclose(np.hypot(*normals), radius, rtol=4 * np.finfo(dtype).eps)


@dtypes
@mp.workdps(30)
def test_variates_follow_their_definition(backend, dtype):
    words = np.random.default_rng(0).integers(2**32, size=(300, 4), dtype=np.uint32)
    words[:100, 0] >>= np.arange(100, dtype=np.uint32) % 32  # u near 0
    words[:50, 0] = ~words[:50, 0]  # and near 1
    expected = []
    for a, b, c, d in words.tolist():
        u, v = ((mpf((high << 32 | low) >> 12) + 0.5) / 2**52 for high, low in ((a, b), (c, d)))
        radius = mp.sqrt(-2 * mp.log(u))
        cosine, sine = mp.cos_sin(v * mp.pi / 2)
        row = [u, min(u, 1 - u), (-1) ** b * radius * cosine, (-1) ** d * radius * sine]
        expected.append([float(value) for value in row])
    expected, found = np.transpose(expected), probes.variates(backend, words, dtype)
    eps = np.finfo(dtype).eps
    np.testing.assert_allclose(found[:2], expected[:2], rtol=eps)
    assert (np.abs(found[2:] - expected[2:]) < 3 * eps * np.hypot(*expected[2:])).all()


@dtypes
@mp.workdps(40)
def test_the_inverse_normal_is_accurate_in_both_tails(compiled, dtype):
    draws = np.random.default_rng(1).integers(2**64, size=400, dtype=np.uint64)
    draws[:256] >>= np.arange(256, dtype=np.uint64) % np.uint64(64)
    draws[:128] = ~draws[:128]
    exact = [mp.sqrt(2) * mp.erfinv((mpf(k >> 12) + 0.5) / 2**51 - 1) for k in draws.tolist()]
    found = probes.inverse_normal(compiled, np.stack([draws >> 32, draws] * 2, axis=1), dtype)
    np.testing.assert_allclose(found, np.array(exact, float), *[4 * np.finfo(dtype).eps] * 2)
