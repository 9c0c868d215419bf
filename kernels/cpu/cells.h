// The vector forms of cell_polynomial, radius_polynomial, RoundKeys and HalfBlocks.
//
// Gathering a cell would cost a slow instruction for each coefficient. Instead each sample reads
// its cell as whole vectors and sums those, which leaves a vector of terms. Pairs of vectors are
// then folded into one, with half the terms for twice the samples, until each lane holds a sample's
// sum.
#pragma once

#include "../levygpu/cell.h"
#include "../levygpu/philox.h"
#include "../levygpu/radius_cell.h"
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

// Floats, as the lanes of a vector of doubles. GCC's own conversion goes by halves.
LEVYGPU_FN F64 widened(const float* numbers) {
  const auto narrow = read<Vector<float, kBytes / 2>>(numbers);
#if defined(__AVX2__)
  return LEVYGPU_X86(cvtps_pd)(narrow);
#else
  return __builtin_convertvector(narrow, F64);
#endif
}

// The sum of a radius cell's blocks, for 2^Bit terms of each from `First` on. Those that a vector
// has no room for are folded in.
template <int Degree, int Bit = 3, int First = 0, class T, int Lanes>
LEVYGPU_FN Vector<T> block_terms(const float* cell, const T (&factors)[3][Lanes],
                                 const T (&squares)[3][Lanes], int lane) {
  if constexpr (kWidth<T> < (1 << Bit)) {
    constexpr int half = 1 << (Bit - 1);
    return mul_add(block_terms<Degree, Bit - 1, First + half>(cell, factors, squares, lane),
                   factors[Bit - 1][lane] - Vector<T>{},
                   block_terms<Degree, Bit - 1, First>(cell, factors, squares, lane));
  } else {
    using One = Pack<T, 1>;
    const auto read = [cell](int start, auto stored) LEVYGPU_LAMBDA {
      const auto* block = reinterpret_cast<const decltype(stored)*>(cell + start);
      One terms;
      if constexpr (sizeof *block == sizeof(T)) {
        terms.part[0] = repeated<1 << Bit>(block + First);
      } else {
        terms.part[0] = widened(block + First);
      }
      return terms;
    };
    const One own[] = {One(squares[0][lane]), One(squares[1][lane]), One(squares[2][lane])};
    return RadiusCell<T, Degree>::sum(read, own).part[0];
  }
}

// The 2^Bit samples from `lane` on. Lane l holds a partial sum for sample l mod 2^Bit.
template <int Bit, class Terms, class T, int Factors, int Lanes>
LEVYGPU_FN Vector<T> folded_cells(const Terms& terms, const T (&factors)[Factors][Lanes],
                                  int lane) {
  if constexpr (Bit == 0) {
    return terms(lane);
  } else {
    constexpr int half = 1 << (Bit - 1);
    const Vector<T> a = folded_cells<Bit - 1>(terms, factors, lane);
    const Vector<T> b = folded_cells<Bit - 1>(terms, factors, lane + half);
    const Vector<T> even = shuffle<Butterfly<half, 0>>(a, b);
    if constexpr (Bit > Factors) {  // the terms were repeated to fill the vector
      return even;
    } else {
      return mul_add(shuffle<Butterfly<half, 1>>(a, b), repeated<2 * half>(factors[Bit - 1] + lane),
                     even);
    }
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
  const auto terms = [&](int lane) LEVYGPU_LAMBDA {
    return simd::terms_of(cells + starts[lane], factors, lane);
  };
  Pack<T, K> result;
  LEVYGPU_PARTS(result.part[k] =
                    simd::folded_cells<__builtin_ctz(width)>(terms, factors, k * width));
  return result;
}

template <int Degree, class T, class Index, int K>
LEVYGPU_SHARED Pack<T, K> radius_polynomial(const T* cells, const Pack<Index, K>& cell,
                                            const Pack<T, K> (&local)[3]) {
  constexpr int width = simd::kWidth<T>, lanes = K * width;
  Index numbers[lanes];
  T factors[3][lanes], squares[3][lanes];
  store(cell, numbers, lanes);
  LEVYGPU_EACH(i, 3) {
    store(local[i], factors[i], lanes);
    store(local[i] * local[i], squares[i], lanes);
  }
  asm("" : "+m"(numbers), "+m"(factors), "+m"(squares));
  // A rolled loop: written out, the compiler would load several cells at once, and spill them.
  simd::Vector<T> sums[lanes];
  _Pragma("GCC unroll 1") for (int lane = 0; lane < lanes; ++lane) {
    const float* own = as_floats(cells) + numbers[lane] * RadiusCell<T, Degree>::floats;
    sums[lane] = simd::block_terms<Degree>(own, factors, squares, lane);
  }
  const auto terms = [&](int lane) LEVYGPU_LAMBDA { return sums[lane]; };
  Pack<T, K> result;
  LEVYGPU_PARTS(result.part[k] =
                    simd::folded_cells<__builtin_ctz(width)>(terms, factors, k * width));
  return result;
}

}  // namespace

// Spreading a number over a register is free from memory, and two instructions from a register.
template <class T, int K>
struct RoundKeys<Pack<T, K>, u32> {
  static constexpr int width = simd::kWidth<u32>, size = (20 + width - 1) / width * width;
  u32 halves[size];

  LEVYGPU_FN RoundKeys(u32 key0, u32 key1) {
    const simd::U32 both = simd::U32(simd::U64{} + (u64(key1) << 32 | key0));
    LEVYGPU_EACH(n, size / width) {
      simd::U32 steps = {};
      LEVYGPU_EACH(i, width) steps[i] = key_step((n * width + i) / 2, i % 2);
      simd::write(both + steps, halves + n * width);
    }
    asm("" : "+m"(halves));
  }

  // A lane of 64 bits gets rubbish in its upper half, as it does from Philox's products.
  LEVYGPU_FN Word<Pack<T, K>> at(int round, int half) const {
    Word<Pack<T, K>> key;
    LEVYGPU_PARTS(key.part[k] = simd::Vector<Bits<T>>(simd::U32{} + halves[2 * round + half]));
    return key;
  }
};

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
