// Poisson counts, held as doubles: inversion up to mean 100, PTRS (Hormann, 1993) above.
#pragma once

#include "variates.h"

namespace levygpu {

constexpr double kInversionLimit = 100;
// Counts stay exact, and within the range of `nearest`, up to here.
constexpr double kLargestMean = 1e15;

// Sequential search. With `rest` = (u - cdf) k! e^mean / 64^k a step needs no division, and the 64
// keeps every factor in range.
template <class R>
LEVYGPU_FN R poisson_by_inversion(R u, R mean) {
  const R ratio = mean * R(1.0 / 64);
  R power = R(1), count = R(0), rest = u * exponential(mean) - R(1);
  double k = 0;
  for (int group = 0; group < 51 && any(rest > R(0)); ++group) {
    power = select(rest > R(0), power, R(0));  // or a finished search's would turn subnormal
    LEVYGPU_FLATTEN
    for (int step = 0; step < 4; ++step) {
      k += 1.0 / 64;
      count = select(rest > R(0), count + R(1), count);
      power = power * ratio;
      rest = mul_add(rest, R(k), -power);
    }
  }
  // Within rounding of u = 1 the search may not end; less than 1e-18 lies past this count.
  return smaller(count, round_down(mean + R(9) * root(mean) + R(12)));
}

// log(P(N = k) sqrt(2 pi k)) for k >= 1, by Stirling's series (1e-14 from k = 16, and smaller k
// have probability 1e-25). Near the mean, k log(k / mean) - (k - mean) is summed as a series, since
// its two parts cancel to one part in sqrt(mean).
template <class R>
LEVYGPU_FN R scaled_log_mass(R k, R mean) {
  const R excess = k - mean, v = quotient(excess, k + mean), v2 = v * v;
  const R deviance = select(v2 < R(0.04), mul_add(k * v2, atanh_rest(v2), excess) * v,
                            k * log_ratio(k, mean) - excess);
  const R r = quotient(R(1), k), r2 = r * r;
  const R stirling =
      r * (R(1.0 / 12) - r2 * (R(1.0 / 360) - r2 * (R(1.0 / 1260) - r2 * R(1.0 / 1680))));
  return -(deviance + stirling);
}

// Lanes outside `wanted` return an arbitrary count. The mean's whole part is added after rounding,
// which would otherwise lose the candidate's fraction.
template <class R, class Mask>
LEVYGPU_FN R poisson_by_rejection(const Stream<R>& stream, u32 level, R mean, Mask wanted) {
  const R b = R(0.931) + R(2.53) * root(mean), a = R(0.02483) * b - R(0.059);
  // Hormann's 1.1239 leaves the hat up to 0.2% under the mass function for means below 1600. It is
  // raised here, and his squeeze of 0.9277 lowered to match.
  const R hat = R(1.1275) + R(1.1328) / (b - R(3.4));
  const R squeeze = R(0.9245) - R(3.6224) / (b - R(2));
  const R whole = round_down(mean), shift = (mean - whole) + R(0.43);
  R count = whole;
  // An attempt fails one time in five at worst, so the bound is never met; it rules out a hang.
  for (u32 attempt = 1; attempt <= 64 && any(wanted); ++attempt) {
    const Block<R> block = draw_block(stream, Purpose::poisson, attempt, level);
    const R u = uniform(block.first) - R(0.5), v = uniform(block.second);
    const R edge = R(0.5) - magnitude(u);
    const R k = whole + round_down((R(2) * a / edge + b) * u + shift);
    Mask accepted = (edge >= R(0.07)) & (v <= squeeze);
    if (any(wanted & !accepted)) {
      const R positive = larger(k, R(1));
      const R log_height =
          log_ratio(v * hat * root(R(2 * kPi) * positive), quotient(a, edge * edge) + b);
      accepted = accepted | ((k >= R(1)) & (log_height <= scaled_log_mass(positive, mean)));
    }
    count = select(wanted & accepted, k, count);
    wanted = wanted & !accepted;
  }
  return count;
}

// For 0 <= mean <= kLargestMean.
template <class R>
LEVYGPU_SHARED R poisson(const Stream<R>& stream, u32 level, R mean) {
  const auto large = mean > R(kInversionLimit);
  R count = R(0);
  if (any(!large)) {
    const R u = uniform(draw_block(stream, Purpose::poisson, 0, level).first);
    count = poisson_by_inversion(u, select(large, R(0), mean));
  }
  if (any(large)) {
    const R safe = larger(mean, R(kInversionLimit));
    count = select(large, poisson_by_rejection(stream, level, safe, large), count);
  }
  return count;
}

}  // namespace levygpu
