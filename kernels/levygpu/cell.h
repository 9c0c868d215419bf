// One cell of the quantile table, as a GPU thread reads it. cpu/cells.h has the vector form.
#pragma once

#include "lane.h"

namespace levygpu {

// A cell is a polynomial with this many powers of each of its two variables.
template <class R>
constexpr int kCellTerms = kDouble<R> ? 8 : 4;

// On a GPU the table is stored by coefficient, then by cell, in groups of 16 bytes. The threads of
// a warp want different cells, mostly among the first hundred, so each load touches few cache
// lines.
constexpr int kCellCapacity = 1024;

template <class T>
struct alignas(16) CoefficientGroup {
  static constexpr int size = 16 / sizeof(T);
  T value[size];
};

// The sum of c[i][j] v^i x^j.
template <class T, class Index>
LEVYGPU_FN T cell_polynomial(const T* cells, Index cell, T v, T x) {
  using Group = CoefficientGroup<T>;
  constexpr int terms = kCellTerms<T>, groups = terms / Group::size;
  const Group* first = reinterpret_cast<const Group*>(cells) + u32(cell);
  T sums[terms];
  LEVYGPU_FLATTEN
  for (int i = terms - 1; i >= 0; --i) {
    LEVYGPU_FLATTEN
    for (int g = 0; g < groups; ++g) {
      const Group group = first[(i * groups + g) * kCellCapacity];
      LEVYGPU_FLATTEN
      for (int n = 0; n < Group::size; ++n) {
        T& sum = sums[g * Group::size + n];
        sum = i == terms - 1 ? group.value[n] : mul_add(sum, v, group.value[n]);
      }
    }
  }
  T result = sums[terms - 1];
  LEVYGPU_FLATTEN
  for (int j = terms - 2; j >= 0; --j) result = mul_add(result, x, sums[j]);
  return result;
}

}  // namespace levygpu
