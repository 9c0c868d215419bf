// The vector forms of cell_polynomial and HalfBlocks.
//
// Gathering a cell would cost a slow instruction for each coefficient. Instead each sample reads
// its cell's rows as whole vectors and sums over the first variable; one transposition then puts
// samples back into lanes for the sum over the second.
#pragma once

#include "../levygpu/cell.h"
#include "../levygpu/philox.h"
#include "pack.h"

namespace levygpu {
namespace simd {
namespace {

template <int Distance, int Half>
struct Butterfly {
  static constexpr int source(int i, int width) {
    return i & Distance ? width + i - Distance * (1 - Half) : i + Distance * Half;
  }
};

// Transposes each Size by Size tile of the registers.
template <int Size, int Distance = 1, class V>
LEVYGPU_FN void transpose(V (&rows)[Size]) {
  if constexpr (Distance < Size) {
    LEVYGPU_EACH(i, Size) {
      if (i & Distance) continue;
      const V a = rows[i], b = rows[i + Distance];
      rows[i] = shuffle<Butterfly<Distance, 0>>(a, b);
      rows[i + Distance] = shuffle<Butterfly<Distance, 1>>(a, b);
    }
    transpose<Size, 2 * Distance>(rows);
  }
}

template <class V>
LEVYGPU_FN V join(const V (&pieces)[1]) {
  return pieces[0];
}

#if defined(__AVX512F__)
LEVYGPU_FN F32 join(const Vector<float, 16> (&pieces)[4]) {
  const F32 two = _mm512_insertf32x4(_mm512_castps128_ps512(pieces[0]), pieces[1], 1);
  return _mm512_insertf32x4(_mm512_insertf32x4(two, pieces[2], 2), pieces[3], 3);
}
#elif defined(__AVX2__)
LEVYGPU_FN F32 join(const Vector<float, 16> (&pieces)[2]) {
  return _mm256_set_m128(pieces[1], pieces[0]);
}
#endif

#if defined(__AVX2__)
LEVYGPU_FN Vector<float, 16> mul_add(Vector<float, 16> a, Vector<float, 16> b,
                                     Vector<float, 16> c) {
  return _mm_fmadd_ps(a, b, c);
}
#endif

template <class T>
LEVYGPU_FN Vector<T> cell_polynomial(const T* cells, const Bits<T>* starts, const T* v,
                                     Vector<T> x) {
  constexpr int terms = kCellTerms<T>, tile = terms < kWidth<T> ? terms : kWidth<T>;
  constexpr int slices = terms / tile, stacked = kWidth<T> / tile;
  using Slice = Vector<T, tile * sizeof(T)>;
  Vector<T> sums[slices][tile];
  LEVYGPU_EACH(row, tile) {
    Slice pieces[slices][stacked];
    LEVYGPU_EACH(piece, stacked) {
      const T* cell = cells + starts[piece * tile + row];
      const Slice variable = v[piece * tile + row] - Slice{};
      LEVYGPU_EACH(slice, slices) {
        Slice sum = read<Slice>(cell + (terms - 1) * terms + slice * tile);
        LEVYGPU_EACH(i, terms - 1) {
          sum = mul_add(sum, variable, read<Slice>(cell + (terms - 2 - i) * terms + slice * tile));
        }
        pieces[slice][piece] = sum;
      }
    }
    LEVYGPU_EACH(slice, slices) sums[slice][row] = join(pieces[slice]);
  }
  LEVYGPU_EACH(slice, slices) transpose(sums[slice]);
  Vector<T> result = sums[slices - 1][tile - 1];
  LEVYGPU_EACH(n, terms - 1) {
    const int j = terms - 2 - n;
    result = mul_add(result, x, sums[j / tile][j % tile]);
  }
  return result;
}

}  // namespace
}  // namespace simd

namespace {

template <class T, class Index, int K>
LEVYGPU_FN Pack<T, K> cell_polynomial(const T* cells, const Pack<Index, K>& cell,
                                      const Pack<T, K>& v, const Pack<T, K>& x) {
  constexpr int width = simd::kWidth<T>;
  Index starts[K * width];
  T variables[K * width];
  store(cell << (kDouble<T> ? 6 : 4), starts, K * width);
  store(v, variables, K * width);
  // Loading single lanes from memory is nearly free; extracting them from registers is not.
  asm("" : "+m"(starts), "+m"(variables));
  Pack<T, K> result;
  LEVYGPU_EACH(k, K) {
    result.part[k] =
        simd::cell_polynomial(cells, starts + k * width, variables + k * width, x.part[k]);
  }
  return result;
}

}  // namespace

// Half as many blocks as lanes, when the first index is even.
template <class T, int K>
struct HalfBlocks<Pack<T, K>> {
  using R = Pack<T, K>;
  using Half = Pack<T, K / 2>;

  static LEVYGPU_FN Draw<R> draw(u64 key, u64 first_index, Purpose purpose) {
    const Block<Half> block = Stream<Half>(key, first_index / 2).block(purpose, 0);
    if (first_index % 2 == 0) {
      return {zip(block.first.high, block.second.high), zip(block.first.low, block.second.low)};
    }
    const Block<Half> next = Stream<Half>(key, first_index / 2 + 1).block(purpose, 0);
    return {zip(block.second.high, next.first.high), zip(block.second.low, next.first.low)};
  }
};

}  // namespace levygpu
