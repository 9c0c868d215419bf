// The vocabulary in which the mathematics is written, for one lane.
//
// Every algorithm is a template on a real type R. A GPU thread uses float or double; the CPU uses
// a pack of vector registers, for which cpu/pack.h defines the same names.
#pragma once

#include "platform.h"

namespace levygpu {

template <class R>
struct Traits;

template <>
struct Traits<double> {
  using Scalar = double;
  using Bits = u64;
  using Word = u32;
  using WordLane = u32;
  using Tight = u32;
  using Single = float;
  static constexpr int lanes = 1;
};

template <>
struct Traits<float> {
  using Scalar = float;
  using Bits = u32;
  using Word = u32;
  using WordLane = u32;
  using Tight = u32;
  using Single = float;
  static constexpr int lanes = 1;
};

template <class R>
using Scalar = typename Traits<R>::Scalar;
template <class R>
using Bits = typename Traits<R>::Bits;  // unsigned, as wide as a lane
template <class R>
using Word = typename Traits<R>::Word;  // a Philox word in the low 32 bits of each lane
template <class R>
using Tight = typename Traits<R>::Tight;  // the same words with no gaps, in fewer registers
template <class R>
using Single = typename Traits<R>::Single;  // a float for each lane

template <class R>
constexpr bool kDouble = sizeof(Scalar<R>) == 8;
template <class R>
constexpr int kMantissa = kDouble<R> ? 52 : 23;
template <class R>
constexpr Bits<Scalar<R>> kSignBit = Bits<Scalar<R>>(1) << (kDouble<R> ? 63 : 31);
// Far enough inside the range that one product or reciprocal stays normal.
template <class R>
constexpr Scalar<R> kTiny = Scalar<R>(kDouble<R> ? 1e-300 : 1e-36);
template <class R>
constexpr Scalar<R> kHuge = Scalar<R>(kDouble<R> ? 1e300 : 1e36);

// The consecutive items that a kernel body works on: `size` of them, fewer than the lanes only at
// the end of a launch.
template <class R>
struct Span {
  i64 first;
  int size;
};

LEVYGPU_FN double mul_add(double a, double b, double c) { return ::fma(a, b, c); }
LEVYGPU_FN float mul_add(float a, float b, float c) { return ::fmaf(a, b, c); }
LEVYGPU_FN double root(double x) { return ::sqrt(x); }
LEVYGPU_FN float root(float x) { return ::sqrtf(x); }
// a / b to within an ulp or two, for b well inside the range.
LEVYGPU_FN double quotient(double a, double b) { return a / b; }
LEVYGPU_FN float quotient(float a, float b) { return quick_quotient(a, b); }
LEVYGPU_FN double magnitude(double x) { return ::fabs(x); }
LEVYGPU_FN float magnitude(float x) { return ::fabsf(x); }
LEVYGPU_FN double select(bool mask, double yes, double no) { return mask ? yes : no; }
LEVYGPU_FN float select(bool mask, float yes, float no) { return mask ? yes : no; }
LEVYGPU_FN bool any(bool mask) { return mask; }
LEVYGPU_FN void spread(u32 tight, u32& word) { word = tight; }
LEVYGPU_FN float float_of(u32 signed_word) { return float(int(signed_word)); }
LEVYGPU_FN float narrowed(double x) { return float(x); }
LEVYGPU_FN float narrowed(float x) { return x; }
LEVYGPU_FN void widen(float x, double& wide) { wide = x; }
LEVYGPU_FN void widen(float x, float& wide) { wide = x; }

template <class R>
LEVYGPU_FN R widened(const Single<R>& x) {
  R wide;
  widen(x, wide);
  return wide;
}

// The fast stream's tables hold floats, whatever type a kernel is given them as.
template <class T>
LEVYGPU_FN const float* as_floats(const T* table) {
  return reinterpret_cast<const float*>(table);
}

LEVYGPU_FN void multiply_wide(u32 word, u32 factor, u32& high, u32& low) {
  high = multiply_high(word, factor);
  low = word * factor;
}

// The two halves of `first`, plus the lane's number.
LEVYGPU_FN void count_from(u64 first, u32& low, u32& high) {
  low = u32(first);
  high = u32(first >> 32);
}

// Lane l holds data[l * stride]; lanes past `size` hold zero and are never stored.
template <class R, class T>
LEVYGPU_FN void load(R& value, const T* data, int /*size*/, i64 /*stride*/ = 1) {
  value = R(*data);
}

template <class R, class T>
LEVYGPU_FN void store(const R& value, T* data, int /*size*/, i64 /*stride*/ = 1) {
  *data = T(value);
}

// Lane l holds data[2 l] and data[2 l + 1].
template <class R, class T>
LEVYGPU_FN void load_pair(R& even, R& odd, const T* data, int size) {
  load(even, data, size, 2);
  load(odd, data + 1, size, 2);
}

// One store, so `data` must be aligned to a pair.
template <class T>
LEVYGPU_FN void store_pair(const T& even, const T& odd, T* data, int /*size*/) {
  struct alignas(2 * sizeof(T)) Both {
    T even, odd;
  };
  *reinterpret_cast<Both*>(data) = {even, odd};
}

// Lane l of values[i] goes to data[3 l + i].
template <class T>
LEVYGPU_FN void store_triple(const T (&values)[3], T* data, int /*size*/) {
  data[0] = values[0], data[1] = values[1], data[2] = values[2];
}

// Says that the rows of the spans to come will be written. That helps only a CPU.
template <class R, class T>
LEVYGPU_FN void expect_soon(Span<R>, T* /*rows*/, int /*width*/ = 1) {}

// An entry of a table of 16 or of 32.
template <int Size, class T, class I>
LEVYGPU_FN T one_of(const T* table, I index) {
  return table[index];
}

}  // namespace levygpu
