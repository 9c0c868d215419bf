// The sum of any number of standard logistic variables, from one uniform for each unit of each
// decimal digit of that number. tables/logistic_sums.py makes the table and explains its regions.
#pragma once

#include "summands.h"

namespace levygpu {

// A region is k1, k2 and the coefficients of the powers of k1 x + k2. A decade is a central, a
// middle and a tail region.
constexpr int kInnerTerms = 20, kTailTerms = 28;
constexpr int kRegionSize = 2 + kTailTerms, kDecadeSize = 3 * kRegionSize;
constexpr double kCentralEnd = 0.15, kMiddleEnd = 1e-3;

constexpr int kPairsOfADigit = 5;

template <int Terms, class R>
LEVYGPU_FN R region_sum(const double* region, R x) {
  const R z = mul_add(R(region[0]), x, R(region[1]));
  R sum = R(region[1 + Terms]);
  LEVYGPU_FLATTEN
  for (int n = Terms; n >= 2; --n) sum = mul_add(sum, z, R(region[n]));
  return sum;
}

// The upper quantile for a tail probability from kCentralEnd up.
template <class R>
LEVYGPU_FN R central_quantile(const double* decade, R tail) {
  const R distance = R(0.5) - tail;
  return distance * region_sum<kInnerTerms>(decade, distance * distance);
}

// For any smaller one.
template <class R>
LEVYGPU_FN R outer_quantile(const double* decade, R tail) {
  const R depth = root(log_ratio(R(1), tail));
  const R middle = region_sum<kInnerTerms>(decade + kRegionSize, depth);
  const auto far = tail < R(kMiddleEnd);
  if (!any(far)) return middle;
  return select(far, region_sum<kTailTerms>(decade + 2 * kRegionSize, depth), middle);
}

template <class R>
LEVYGPU_FN R decade_quantile(const double* decade, Folded<R> u) {
  const R central = central_quantile(decade, u.tail), outer = outer_quantile(decade, u.tail);
  return flip_sign(select(u.tail < R(kCentralEnd), outer, central), u.below_half);
}

// A GPU's thread evaluates only its own region, which it picks by address, so that a warp stays
// together.
LEVYGPU_FN double decade_quantile(const double* decade, Folded<double> u) {
  const bool central = u.tail >= kCentralEnd, far = u.tail < kMiddleEnd;
  const double* region = decade + (central ? 0 : far ? 2 : 1) * kRegionSize;
  const double distance = 0.5 - u.tail;
  const double x = central ? distance * distance : root(log_ratio(1.0, u.tail));
  const double z = mul_add(region[0], x, region[1]);
  double sum = 0;
  LEVYGPU_ROLLED
  for (int n = 1 + kTailTerms; far && n > 1 + kInnerTerms; --n) sum = mul_add(sum, z, region[n]);
  LEVYGPU_FLATTEN
  for (int n = 1 + kInnerTerms; n >= 2; --n) sum = mul_add(sum, z, region[n]);
  return flip_sign(central ? distance * sum : sum, u.below_half);
}

// `digit` more sums of 10^place logistics. cpu/digit_sums.h has a form for x86 vectors.
template <class R>
LEVYGPU_FN R add_digit(R sum, const Stream<R>& stream, u32 level, u32 place, const R& digit,
                       const double* decade) {
  for (u32 pair = 0; any(digit > R(2.0 * pair)); ++pair) {
    const Block<R> block = stream.block(Purpose::summands, kPairsOfADigit * place + pair, level);
    sum = sum + select(digit > R(2.0 * pair), decade_quantile(decade, folded(block.first)), R(0));
    const auto second = digit > R(2.0 * pair + 1);
    if (any(second))
      sum = sum + select(second, decade_quantile(decade, folded(block.second)), R(0));
  }
  return sum;
}

// For whole 0 <= count < 2^53.
template <class R>
LEVYGPU_SHARED R logistic_sum(const Stream<R>& stream, u32 level, R count, const double* table) {
  R sum = R(0);
  for (u32 place = 0; any(count > R(0)); ++place) {
    const R higher = round_down(count / R(10)), digit = count - R(10) * higher;
    count = higher;
    sum = place ? add_digit(sum, stream, level, place, digit, table + (place - 1) * kDecadeSize)
                : plain_sum<LogisticRatio>(stream, level, digit);
  }
  return sum;
}

// A GPU's thread takes its digits' pairs in one loop, so that a warp waits for the most in all and
// not for the most in each place.
LEVYGPU_FN double logistic_sum(const Stream<double>& stream, u32 level, double count,
                               const double* table) {
  u32 billions = u32(count / 1e9), rest = u32(count - 1e9 * billions);
  double sum = plain_sum<LogisticRatio>(stream, level, double(rest % 10));
  for (u32 place = 0, digit = 0, pair = 0;; ++pair) {
    while (2 * pair >= digit) {
      rest = ++place == 9 ? billions : rest / 10;
      if (!rest && (place >= 9 || !billions)) return sum;
      digit = rest % 10, pair = 0;
    }
    const double* decade = table + (place - 1) * kDecadeSize;
    const Block<double> block =
        stream.block(Purpose::summands, kPairsOfADigit * place + pair, level);
    sum += decade_quantile(decade, folded(block.first));
    if (digit > 2 * pair + 1) sum += decade_quantile(decade, folded(block.second));
  }
}

}  // namespace levygpu
