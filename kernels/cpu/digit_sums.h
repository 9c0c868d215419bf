// add_digit of levygpu/logistic_sum.h with AVX2 or AVX-512, which can close up the lanes that have
// work.
//
// Side by side, every lane would wait for the largest digit, and take the logarithm that only the
// outer three tenths of the draws need.
#pragma once

#include "pack.h"
// After the packs, as in kernels.cpp.
#include "../levygpu/logistic_sum.h"

#if defined(__AVX2__)

namespace levygpu {
namespace {

constexpr int kLanes = simd::kWidth<double>;
using LaneSet = unsigned char;  // a bit for each

// closed_up moves the chosen lanes to the front. spread undoes that, and the others keep `rest`.
#if defined(__AVX512F__)

LEVYGPU_FN LaneSet below(simd::F64 a, simd::F64 b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }

LEVYGPU_FN simd::F64 closed_up(LaneSet lanes, simd::F64 values) {
  return _mm512_maskz_compress_pd(lanes, values);
}

LEVYGPU_FN simd::F64 spread(const double* items, LaneSet lanes, simd::F64 rest) {
  return _mm512_mask_expand_pd(rest, lanes, simd::read<simd::F64>(items));
}

#else

// For each set of lanes, where each half of a lane comes from. A top bit marks a lane of the set.
struct Moves {
  alignas(32) u32 closing[1 << kLanes][2 * kLanes] = {}, spreading[1 << kLanes][2 * kLanes] = {};

  constexpr Moves() {
    for (u32 lanes = 0; lanes < 1 << kLanes; ++lanes) {
      for (u32 half = 0, front = 0; half < 2 * kLanes; ++half) {
        if (!(lanes >> half / 2 & 1)) continue;
        closing[lanes][front] = half;
        spreading[lanes][half] = front++ | kSignBit<float>;
      }
    }
  }
};
constexpr Moves kMoves;

LEVYGPU_FN simd::F64 moved(simd::F64 values, const u32* from) {
  return simd::F64(_mm256_permutevar8x32_ps(simd::F32(values), simd::read<simd::Integers>(from)));
}

LEVYGPU_FN LaneSet below(simd::F64 a, simd::F64 b) { return _mm256_movemask_pd(simd::F64(a < b)); }

LEVYGPU_FN simd::F64 closed_up(LaneSet lanes, simd::F64 values) {
  return moved(values, kMoves.closing[lanes]);
}

LEVYGPU_FN simd::F64 spread(const double* items, LaneSet lanes, simd::F64 rest) {
  const u32* from = kMoves.spreading[lanes];
  return _mm256_blendv_pd(rest, moved(simd::read<simd::F64>(items), from),
                          simd::read<simd::F64>(from));
}

#endif

// Numbers from chosen lanes, in order. It is read a whole pack at a time.
template <class T, int Capacity>
struct Queue {
  alignas(64) T item[Capacity];
  int size = 0;

  LEVYGPU_FN void push(LaneSet lanes, simd::Vector<T> values) {
    simd::write(closed_up(lanes, simd::F64(values)), item + size);
    size += __builtin_popcount(lanes);
  }

  // So that the last pack holds nothing undefined.
  template <int K>
  LEVYGPU_FN void pad(const Pack<T, K>& filler) {
    store(filler, item + size, kLanes * K);
  }
};

template <int K, class T>
LEVYGPU_FN Pack<T, K> pack_at(const T* items) {
  Pack<T, K> values;
  load(values, items, kLanes * K);
  return values;
}

// Tail probabilities, negative below the median, become their quantiles. `count` is whole packs.
template <int K, int Capacity>
LEVYGPU_FN void to_quantiles(double (&values)[Capacity], int count, const double* decade) {
  using R = Pack<double, K>;
  Queue<double, Capacity + kLanes * K> outer;
  LaneSet is_outer[Capacity / kLanes];
  for (int at = 0; at < count; at += kLanes * K) {
    const R given = pack_at<K>(values + at), tail = magnitude(given);
    LEVYGPU_EACH(k, K) {
      is_outer[at / kLanes + k] = below(tail.part[k], simd::F64{} + kCentralEnd);
      outer.push(is_outer[at / kLanes + k], given.part[k]);
    }
    store(flip_sign(central_quantile(decade, tail), bits_of(given)), values + at, kLanes * K);
  }
  outer.pad(R(kCentralEnd));
  for (int at = 0; at < outer.size; at += kLanes * K) {
    const R given = pack_at<K>(outer.item + at);
    store(flip_sign(outer_quantile(decade, magnitude(given)), bits_of(given)), outer.item + at,
          kLanes * K);
  }
  for (int at = 0, taken = 0; at < count; at += kLanes) {
    const LaneSet lanes = is_outer[at / kLanes];
    simd::write(spread(outer.item + taken, lanes, simd::read<simd::F64>(values + at)), values + at);
    taken += __builtin_popcount(lanes);
  }
}

template <int K>
LEVYGPU_FN Pack<double, K> add_digit(Pack<double, K> sum, const Stream<Pack<double, K>>& stream,
                                     u32 level, u32 place, const Pack<double, K>& digit,
                                     const double* decade) {
  using R = Pack<double, K>;
  constexpr int lanes = kLanes * K, most = (kPairsOfADigit + 1) * lanes;
  Queue<u64, most> indices, keys;
  alignas(64) u64 slots[most];
  int pairs = 0;
  for (; any(digit > R(2.0 * pairs)); ++pairs) {
    store(Bits<R>(kPairsOfADigit * place + pairs), slots + indices.size, lanes);
    LEVYGPU_EACH(k, K) {
      const LaneSet drawn = below(simd::F64{} + 2 * pairs, digit.part[k]);
      indices.push(drawn, stream.index().low.part[k]);
      if (stream.has_own_keys()) keys.push(drawn, stream.keys().low.part[k]);
    }
  }
  indices.pad(Bits<R>(0));
  keys.pad(Bits<R>(0));
  store(Bits<R>(0), slots + indices.size, lanes);

  // Each block's first draw, and from `blocks` on its second.
  const int blocks = (indices.size + lanes - 1) / lanes * lanes;
  alignas(64) double values[2 * most];
  for (int at = 0; at < blocks; at += lanes) {
    const Bits<R> index = pack_at<K>(indices.item + at);
    const Bits<R> key = pack_at<K>(keys.item + (stream.has_own_keys() ? at : 0));
    const Block<R> block = stream.block_of({key, key >> 32}, {index, index >> 32},
                                           pack_at<K>(slots + at), Purpose::summands, level);
    const Folded<R> first = folded(block.first), second = folded(block.second);
    store(flip_sign(first.tail, first.below_half), values + at, lanes);
    store(flip_sign(second.tail, second.below_half), values + blocks + at, lanes);
  }
  store(R(0), values + 2 * blocks, lanes);
  to_quantiles<K>(values, 2 * blocks, decade);

  for (int pair = 0, taken = 0; pair < pairs; ++pair) {
    LEVYGPU_EACH(k, K) {
      const simd::F64 none = {}, wanted = digit.part[k] - 2 * pair;
      const LaneSet drawn = below(none, wanted);
      sum.part[k] += spread(values + taken, drawn, none);
      sum.part[k] += wanted > 1 ? spread(values + blocks + taken, drawn, none) : none;
      taken += __builtin_popcount(drawn);
    }
  }
  return sum;
}

}  // namespace
}  // namespace levygpu

#endif
