// Clenshaw's recurrence.
#pragma once

#include "lane.h"

namespace levygpu {

// The sum of coefficient(n) T_n(z) over n < Count.
template <int Count, class R, class Coefficient>
LEVYGPU_FN R clenshaw(R z, Coefficient coefficient) {
  const R twice = z + z;
  R next = coefficient(Count - 1), after = R(0);
  LEVYGPU_FLATTEN
  for (int n = Count - 2; n > 0; --n) {
    const R current = mul_add(twice, next, coefficient(n) - after);
    after = next;
    next = current;
  }
  return mul_add(z, next, coefficient(0) - after);
}

}  // namespace levygpu
