// Sums of variates that are logarithms of ratios, at one logarithm for every 18: the products of
// that many uniforms cannot underflow.
#pragma once

#include "variates.h"

namespace levygpu {

struct LogisticRatio {
  template <class R>
  static LEVYGPU_FN Pair<R> of(Draw<R> draw) {
    const R u = uniform(draw);
    return {u, R(1) - u};
  }
};

// log(u), with its sign from the draw's last bit.
struct LaplaceRatio {
  template <class R>
  static LEVYGPU_FN Pair<R> of(Draw<R> draw) {
    const R u = uniform(draw);
    const auto flipped = flip_sign(R(1), Bits<R>(draw.low) << 63) < R(0);
    return {select(flipped, R(1), u), select(flipped, u, R(1))};
  }
};

// The sum of `count` variates, drawn two to a slot.
template <class Ratio, class R>
LEVYGPU_SHARED R plain_sum(const Stream<R>& stream, u32 level, R count) {
  R sum = R(0);
  for (u32 slot = 0; any(count > R(0));) {
    R above = R(1), below = R(1);
    for (int pair = 0; pair < 9 && any(count > R(0)); ++pair, ++slot) {
      const Block<R> block = stream.block(Purpose::summands, slot, level);
      const Pair<R> u = Ratio::of(block.first), v = Ratio::of(block.second);
      const auto one = count > R(0), two = count > R(1);
      above = select(one, above * select(two, u.first * v.first, u.first), above);
      below = select(one, below * select(two, u.second * v.second, u.second), below);
      count = count - R(2);
    }
    sum = sum + log_ratio(above, below);
  }
  return sum;
}

}  // namespace levygpu
