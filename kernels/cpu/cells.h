// The vector forms of cell_polynomial and HalfBlocks.
//
// Gathering a cell would cost a slow instruction for each coefficient. Instead each sample reads
// its cell as whole vectors and sums those, which leaves a vector of terms. Pairs of vectors are
// then folded into one, with half the terms for twice the samples, until each lane holds a sample's
// sum.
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

#if defined(__AVX512F__)
LEVYGPU_FN F64 repeated_bytes(Vector<double, 16> x) { return _mm512_broadcast_f64x2(x); }
LEVYGPU_FN F64 repeated_bytes(Vector<double, 32> x) { return _mm512_broadcast_f64x4(x); }
#elif defined(__AVX2__)
LEVYGPU_FN F64 repeated_bytes(Vector<double, 16> x) { return _mm256_broadcast_pd(&x); }
#else
template <class V>
F64 repeated_bytes(V x);  // a register has no part of 16 bytes or more
#endif

// Count numbers, over and over.
template <int Count, class T>
LEVYGPU_FN Vector<T> repeated(const T* numbers) {
  constexpr int bytes = Count * sizeof(T);
  static_assert(bytes >= 8);
  if constexpr (bytes == kBytes) {
    return read<Vector<T>>(numbers);
  } else if constexpr (bytes == 8) {
    return Vector<T>(read<u64>(numbers) + U64{});
  } else {
    return Vector<T>(repeated_bytes(read<Vector<double, bytes>>(numbers)));
  }
}

// Bit b of a coefficient's place in its cell stands for factors[b]: x, x^2, x^4 and v in
// double, and x, x^2, v and v^2 in float.
template <class T>
constexpr int kBitsOfX = kDouble<T> ? 3 : 2;
constexpr int kFactors = 4;

template <class T, int Lanes>
LEVYGPU_FN Vector<T> terms_of(const T* cell, const T (&factors)[kFactors][Lanes], int lane) {
  constexpr int terms = kCellTerms<T>, width = kWidth<T>;
  constexpr int stride = width < terms ? terms : width, rows = terms * terms / stride;
  constexpr int slices = stride / width;
  const Vector<T> across = factors[kBitsOfX<T> + (stride == 2 * terms)][lane] - Vector<T>{};
  Vector<T> total;
  LEVYGPU_EACH(n, slices) {
    const T* slice = cell + (slices - 1 - n) * width;
    Vector<T> sum = read<Vector<T>>(slice + (rows - 1) * stride);
    LEVYGPU_EACH(i, rows - 1) {
      sum = mul_add(sum, across, read<Vector<T>>(slice + (rows - 2 - i) * stride));
    }
    total = n ? mul_add(total, factors[width == 2 ? 1 : 2][lane] - Vector<T>{}, sum) : sum;
  }
  return total;
}

// The 2^Bit samples from `lane` on. Lane l holds a partial sum for sample l mod 2^Bit.
template <int Bit, class T, class Index, int Lanes>
LEVYGPU_FN Vector<T> folded_cells(const T* cells, const Index* starts,
                                  const T (&factors)[kFactors][Lanes], int lane) {
  if constexpr (Bit == 0) {
    return terms_of(cells + starts[lane], factors, lane);
  } else {
    constexpr int half = 1 << (Bit - 1);
    const Vector<T> a = folded_cells<Bit - 1>(cells, starts, factors, lane);
    const Vector<T> b = folded_cells<Bit - 1>(cells, starts, factors, lane + half);
    return mul_add(shuffle<Butterfly<half, 1>>(a, b), repeated<2 * half>(factors[Bit - 1] + lane),
                   shuffle<Butterfly<half, 0>>(a, b));
  }
}

}  // namespace
}  // namespace simd

namespace {

template <class T, class Index, int K>
LEVYGPU_FN Pack<T, K> cell_polynomial(const T* cells, const Pack<Index, K>& cell,
                                      const Pack<T, K>& v, const Pack<T, K>& x) {
  constexpr int width = simd::kWidth<T>, lanes = K * width;
  Index starts[lanes];
  T factors[simd::kFactors][lanes];
  store(cell << (kDouble<T> ? 6 : 4), starts, lanes);
  const Pack<T, K> square = x * x;
  store(x, factors[0], lanes);
  store(square, factors[1], lanes);
  store(kDouble<T> ? square * square : v, factors[2], lanes);
  store(kDouble<T> ? v : v * v, factors[3], lanes);
  // Loading single lanes from memory is nearly free; extracting them from registers is not.
  asm("" : "+m"(starts), "+m"(factors));
  Pack<T, K> result;
  LEVYGPU_PARTS(result.part[k] =
                    simd::folded_cells<__builtin_ctz(width)>(cells, starts, factors, k * width));
  return result;
}

}  // namespace

template <class R>
LEVYGPU_SHARED Block<R> blocks_from(u64 key, u64 first_index, Purpose purpose) {
  return Stream<R>(key, first_index).block(purpose, 0);
}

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
    const Block<Half> next = blocks_from<Half>(key, first_index / 2 + 1, purpose);
    return {zip(block.second.high, next.first.high), zip(block.second.low, next.first.low)};
  }
};

}  // namespace levygpu
