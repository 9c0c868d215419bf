// The unit in which samples are summed, so that their fourth powers neither overflow nor vanish.
// It is a power of two, and so changes no digit. levygpu/_loops/moments.py has the same in NumPy.
#pragma once

#include "lane.h"

namespace levygpu {

// The larger of a size and the size of x. NaN is passed over.
template <class T>
LEVYGPU_FN T larger_size(T size, T x) {
  return x > size ? x : -x > size ? -x : size;
}

// The power of two at or below a size, within the range where its reciprocal is a normal number.
template <class T>
LEVYGPU_FN T unit_for(T size) {
  constexpr T most = T(kDouble<T> ? 0x1p1000 : 0x1p120), least = 1 / most;
  const T clipped = size < least ? least : size > most ? most : size;
  return from_bits(bits_of(clipped) >> kMantissa<T> << kMantissa<T>);
}

}  // namespace levygpu
