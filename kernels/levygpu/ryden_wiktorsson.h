// Ryden and Wiktorsson's series: term k sums a Poisson(a2) number of Laplace variates, over k.
#pragma once

#include "expansion.h"
#include "summands.h"

namespace levygpu {

struct LaplaceTerms {
  u32 levels;
  LEVYGPU_FN double rate(u32) const { return 1; }
  LEVYGPU_FN double weight(u32 level) const { return 1.0 / (level + 1); }
  LEVYGPU_FN double share(u32 level) const {
    return 6 / (kPi * kPi) * weight(level) * weight(level);
  }

  template <class R>
  LEVYGPU_FN R sum(const Stream<R>& stream, u32 level, R count) const {
    return plain_sum<LaplaceRatio>(stream, level, count);
  }
};

template <class R, class T>
LEVYGPU_FN void ryden_wiktorsson(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                                 u64 offset, const u64* keys, u64 run, int terms,
                                 double tail_share) {
  expansion_area(at, area, dW, h_each, h, {key, offset, keys, run}, tail_share,
                 LaplaceTerms{u32(terms)});
}

}  // namespace levygpu
