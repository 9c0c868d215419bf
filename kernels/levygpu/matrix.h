// From packed areas to the antisymmetric matrix or to the iterated integrals.
#pragma once

#include "areas.h"

namespace levygpu {

enum Form : int { kAreaMatrix = 0, kStratonovich = 1, kIto = 2 };

// One lane fills one column, so that a warp's stores are adjacent. Without `cov`, the noise is
// standard.
template <class R, class T>
LEVYGPU_FN void assemble(Span<R> at, i64 sample, T* matrix, const T* area, const T* dW,
                         const T* h_each, T h, int dim, int form, const T* cov, int is_diagonal) {
  const T *increment = dW + sample * dim, *triangle = area + sample * pair_count(dim);
  const int j = int(at.first);
  // A row that is not finite has NaN areas, and gets a NaN diagonal too.
  const T witness = dim > 1 ? triangle[0] : increment[0] * 0;
  T diagonal = witness == witness ? T(0) : witness;
  const T half_step = form == kIto ? T(0.5) * step_of(sample, h_each, h) : T(0);
  if (is_diagonal) diagonal -= cov ? half_step * cov[j] : half_step;
  T* column = matrix + sample * dim * dim + j;
  for (int i = 0; i < dim; ++i) {
    T entry = i == j  ? diagonal
              : i < j ? triangle[packed_index(dim, i, j)]
                      : -triangle[packed_index(dim, j, i)];
    if (!is_diagonal) entry -= half_step * cov[i * dim + j];
    column[i * dim] = form == kAreaMatrix ? entry : entry + T(0.5) * (increment[i] * increment[j]);
  }
}

}  // namespace levygpu
