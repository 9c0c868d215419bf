// The shape that the planar compound Poisson series share:
//
//   A = h/(2 pi) (X + sum over levels of weight * (a Poisson number of summands)) + a normal tail,
//
// with X logistic. They compute in double whatever they store, since counts pass 2^24.
#pragma once

#include "poisson.h"
#include "wiener.h"

namespace levygpu {

template <class R>
LEVYGPU_SHARED R leading_logistic(const Stream<R>& stream) {
  return logistic(draw_block(stream, Purpose::expansion, 0).first);
}

// A Series gives `levels`, and for a level its `rate` (the Poisson mean over a2), its `weight`, its
// `share` of the variance a2 h^2 / 12, and the `sum` of a count of summands. `tail_share` is the
// share that the normal tail term stands in for.
template <class R, class T, class Series>
LEVYGPU_FN void expansion_area(Span<R> at, T* area, const T* dW, const T* h_each, T h,
                               const Origin& origin, double tail_share, Series series) {
  const Stream<R> stream(at, origin);
  const Step<R> step = load_step(at, h_each, h);
  Pair<R> increment;
  load_pair(increment.first, increment.second, dW + 2 * at.first, at.size);
  const R a2 = squared_displacement(increment, step);

  R sum = leading_logistic(stream), normal_share = R(tail_share);
  // A GPU's threads wait for each other once their means pass inversion's limit. From there on they
  // take the same branches, and have counts of much the same size.
  u32 level = 0;
  LEVYGPU_ROLLED
  for (int is_past = Traits<R>::lanes > 1; is_past < 2; ++is_past) {
    for (; level < series.levels; ++level) {
      const R mean = a2 * R(series.rate(level));
      if (!is_past && any(mean > R(kInversionLimit))) break;
      // A level too large to count is normal to 1e-15, and joins the tail. So does a NaN.
      const auto countable = mean <= R(kLargestMean);
      normal_share = normal_share + select(countable, R(0), R(series.share(level)));
      const R count = poisson(stream, level, select(countable, mean, R(0)));
      sum = mul_add(R(series.weight(level)), series.sum(stream, level, count), sum);
    }
  }
  const R normal = draw_normals(stream, Purpose::expansion, 1).first;
  const R tail = step.root * root(normal_share * R(1.0 / 12)) * normal;
  const R result =
      mul_add(tail, length(increment.first, increment.second), step.h * R(0.5 / kPi) * sum);
  store(result, area + at.first, at.size);
}

}  // namespace levygpu
