// The sum of any number of standard logistic variables, from one uniform for each unit of each
// decimal digit of that number. tables/logistic_sums.py makes the table and explains its regions.
#pragma once

#include "clenshaw.h"
#include "summands.h"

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

// For whole 0 <= count < 2^53. Digit k draws from slots 5 k to 5 k + 4.
template <class R>
LEVYGPU_SHARED R logistic_sum(const Stream<R>& stream, u32 level, R count, const double* table) {
  R sum = R(0);
  for (u32 place = 0; any(count > R(0)); ++place) {
    const R higher = round_down(count / R(10)), digit = count - R(10) * higher;
    count = higher;
    if (place == 0) {
      sum = plain_sum<LogisticRatio>(stream, level, digit);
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
