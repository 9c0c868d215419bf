// The unit in which samples are summed, so that their fourth powers neither overflow nor vanish.
// It is a power of two, and so changes no digit. levygpu/_loops/moments.py has the same in NumPy.
#pragma once

#include "platform.h"

namespace levygpu {

// The larger of a size and the size of x. NaN is passed over.
LEVYGPU_FN double larger_size(double size, double x) {
  return x > size ? x : -x > size ? -x : size;
}

// The power of two at or below a size, within the range where its reciprocal is a normal number.
LEVYGPU_FN double unit_for(double size) {
  const double clipped = size < 0x1p-1000 ? 0x1p-1000 : size > 0x1p1000 ? 0x1p1000 : size;
  return from_bits(bits_of(clipped) >> 52 << 52);
}

}  // namespace levygpu
