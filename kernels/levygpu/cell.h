// One of the quantile table's fine cells, as a GPU thread reads it for a draw outside the bulk.
// cpu/cells.h has the vector form, which serves every draw.
#pragma once

#include "lane.h"

namespace levygpu {

// A cell is a polynomial with this many powers of each of its two variables.
template <class R>
constexpr int kCellTerms = kDouble<R> ? 8 : 4;

// What one load reads.
template <class T>
struct alignas(16) CoefficientGroup {
  static constexpr int size = 16 / sizeof(T);
  T value[size];
};

template <class T, class Index>
LEVYGPU_FN T cell_polynomial(const T* cells, Index cell, T v, T x) {
  using Group = CoefficientGroup<T>;
  constexpr int terms = kCellTerms<T>;
  const T* own = cells + u32(cell) * (terms * terms);
  T total = 0;
  LEVYGPU_ROLLED
  for (int i = terms - 1; i >= 0; --i) {
    T row = 0;
    LEVYGPU_FLATTEN
    for (int g = terms / Group::size - 1; g >= 0; --g) {
      const Group group = reinterpret_cast<const Group*>(own + i * terms)[g];
      LEVYGPU_FLATTEN
      for (int n = Group::size - 1; n >= 0; --n) row = mul_add(row, x, group.value[n]);
    }
    total = mul_add(total, v, row);
  }
  return total;
}

}  // namespace levygpu
