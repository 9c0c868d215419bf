// The sum of any number of standard logistic variables, from one uniform for each unit of each
// decimal digit of that number. tables/logistic_sums.py makes the table and explains its regions.
#pragma once

#include "clenshaw.h"
#include "variates.h"

namespace levygpu {

// A region is k1, k2 and its coefficients; a decade is a central, a middle and a tail region.
constexpr int kInnerTerms = 20, kTailTerms = 28;
constexpr int kRegionSize = 2 + kTailTerms, kDecadeSize = 3 * kRegionSize;
constexpr double kCentralEnd = 0.15, kMiddleEnd = 1e-3;

// Lanes choose between the coefficients of two regions, which costs less than diverging.
template <class R, class Mask>
struct EitherRegion {
  Mask central;
  const double* row;
  LEVYGPU_FN R operator()(int n) const {
    return select(central, R(row[n]), R(row[kRegionSize + n]));
  }
};

template <class R>
struct OneRegion {
  const double* row;
  LEVYGPU_FN R operator()(int n) const { return R(row[n]); }
};

template <class R>
LEVYGPU_FN R decade_quantile(const double* decade, Folded<R> u) {
  const auto central = u.tail >= R(kCentralEnd);
  const R distance = R(0.5) - u.tail, depth = root(log_ratio(R(1), u.tail));
  using Inner = EitherRegion<R, decltype(u.tail >= u.tail)>;
  const Inner map{central, decade};
  const R z = mul_add(map(0), select(central, distance * distance, depth), map(1));
  R x = select(central, distance, R(1)) * clenshaw<kInnerTerms>(z, Inner{central, decade + 2});
  const auto far = u.tail < R(kMiddleEnd);
  if (any(far)) {
    const double* tail = decade + 2 * kRegionSize;
    const R far_z = mul_add(R(tail[0]), depth, R(tail[1]));
    x = select(far, clenshaw<kTailTerms>(far_z, OneRegion<R>{tail + 2}), x);
  }
  return flip_sign(x, u.below_half);
}

// Up to 18 logistics cost one logarithm: the products of that many uniforms cannot underflow.
template <class R>
LEVYGPU_FN R few_logistics(const Stream<R>& stream, u32 level, u32 first_slot, R count) {
  R odds_for = R(1), odds_against = R(1);
  for (u32 pair = 0; pair < 9 && any(count > R(2.0 * pair)); ++pair) {
    const Block<R> block = stream.block(Purpose::summands, first_slot + pair, level);
    // An unwanted draw becomes 1/2, whose logit is 0.
    const R u = select(count > R(2.0 * pair), uniform(block.first), R(0.5));
    const R v = select(count > R(2.0 * pair + 1), uniform(block.second), R(0.5));
    odds_for = odds_for * (u * v);
    odds_against = odds_against * ((R(1) - u) * (R(1) - v));
  }
  return log_ratio(odds_for, odds_against);
}

// For whole 0 <= count < 2^53. Digit k draws from slots 5 k to 5 k + 4.
template <class R>
LEVYGPU_FN R logistic_sum(const Stream<R>& stream, u32 level, R count, const double* table) {
  R sum = R(0);
  for (u32 place = 0; any(count > R(0)); ++place) {
    const R higher = round_down(count / R(10)), digit = count - R(10) * higher;
    count = higher;
    if (place == 0) {
      sum = few_logistics(stream, level, 0, digit);
      continue;
    }
    const double* decade = table + (place - 1) * kDecadeSize;
    for (u32 pair = 0; any(digit > R(2.0 * pair)); ++pair) {
      const Block<R> block = stream.block(Purpose::summands, 5 * place + pair, level);
      sum = sum + select(digit > R(2.0 * pair), decade_quantile(decade, folded(block.first)), R(0));
      const auto second = digit > R(2.0 * pair + 1);
      if (any(second))
        sum = sum + select(second, decade_quantile(decade, folded(block.second)), R(0));
    }
  }
  return sum;
}

}  // namespace levygpu
