// The yardstick of `levygpu bench`: Euler's scheme for the README's Heston model, as a user would
// write it, with Philox bits and Box and Muller's normals from CUDA's own functions.
#include "../levygpu/variates.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL euler_by_hand_kernel(i64 count, Real* __restrict__ ends, int steps) {
  const Real h = Real(1) / Real(steps);
  LEVYGPU_FOR_EACH(Real, at, count) {
    Real x = 0, v = Real(0.09);
    for (int step = 0; step < steps; ++step) {
      const Block<Real> bits = Stream<Real>(0, at.first).block(Purpose::wiener, step);
      const Real size = sqrt(-2 * h * log(uniform(bits.first)) * fmax(v, Real(0)));
      const Real turn = 2 * uniform(bits.second);
      const Real first = size * cospi(turn), second = size * sinpi(turn);
      x = fma(Real(-0.5) * h, v, x + first);
      v = fma(2 * h, Real(0.09) - v, fma(Real(-0.15), first, fma(Real(0.2), second, v)));
    }
    store_pair(x, v, ends + 2 * at.first, 1);
  }
}
