// What the threads of a warp can do together. Anything but a GPU has no whole warp.
#pragma once

#include "platform.h"

namespace levygpu {

#if defined(__CUDA_ARCH__)
constexpr u32 kWholeWarp = ~0u;

// Where this holds, the threads may go on to exchange values.
LEVYGPU_FN bool whole_warp_is_here() { return __activemask() == kWholeWarp; }

LEVYGPU_FN int place_in_warp() {
  int place;
  asm("mov.u32 %0, %%laneid;" : "=r"(place));
  return place;
}

// The value of one member of this thread's team. A team is `Size` neighbours.
template <int Size, class T>
LEVYGPU_FN T from_member(T value, int member) {
  return __shfl_sync(kWholeWarp, value, member, Size);
}

// The value of the thread whose place differs from this one's in these bits.
template <class T>
LEVYGPU_FN T from_partner(T value, int bits) {
  return __shfl_xor_sync(kWholeWarp, value, bits);
}
#else
LEVYGPU_FN bool whole_warp_is_here() { return false; }
LEVYGPU_FN int place_in_warp() { return 0; }

template <int Size, class T>
LEVYGPU_FN T from_member(T value, int) {
  return value;
}

template <class T>
LEVYGPU_FN T from_partner(T value, int) {
  return value;
}
#endif

// Member m's values[k] becomes member k's values[m].
template <class T, int Size>
LEVYGPU_FN void transpose_in_team(T (&values)[Size], int member) {
  LEVYGPU_FLATTEN
  for (int bit = 1; bit < Size; bit *= 2) {
    const bool is_upper = member & bit;
    LEVYGPU_FLATTEN
    for (int k = 0; k < Size; ++k) {
      if (k & bit) continue;
      const T given = from_partner(is_upper ? values[k] : values[k | bit], bit);
      values[k] = is_upper ? given : values[k];
      values[k | bit] = is_upper ? values[k | bit] : given;
    }
  }
}

}  // namespace levygpu
