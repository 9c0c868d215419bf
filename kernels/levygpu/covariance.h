// Correlated noise from standard noise. `colours` holds the matrix that multiplies dW and H, and
// then the one that multiplies the packed areas. For independent coordinates, each is its diagonal.
#pragma once

#include "areas.h"

namespace levygpu {

template <class T>
LEVYGPU_FN const T* for_areas(const T* colours, int dim, bool diagonal) {
  return colours + (diagonal ? dim : dim * dim);
}

// out = matrix values. Unrolled, a large matrix would be hoisted into each GPU thread's stack.
template <int Few = kSmallDim, class R, class T>
LEVYGPU_FN void multiply(R* out, const T* matrix, const R* values, int rows, int columns) {
  for_each<Few>(rows, [&](int i) LEVYGPU_LAMBDA {
    const T* row = matrix + i * columns;
    R sum = R(row[0]) * values[0];
    LEVYGPU_UNROLL
    for (int j = 1; j < columns; ++j) sum = mul_add(R(row[j]), values[j], sum);
    out[i] = sum;
  });
}

template <class R>
LEVYGPU_FN void copy(R* out, const R* values, int size) {
  LEVYGPU_UNROLL
  for (int i = 0; i < size; ++i) out[i] = values[i];
}

// values = matrix values
template <int Few = pair_count(kSmallDim), class R, class T>
LEVYGPU_FN void transform(R* values, R* scratch, int size, const T* matrix, bool diagonal) {
  if (diagonal) {
    for_each<Few>(size, [&](int i) LEVYGPU_LAMBDA { values[i] = R(matrix[i]) * values[i]; });
  } else {
    multiply<Few>(scratch, matrix, values, size, size);
    copy(values, scratch, size);
  }
}

template <int Capacity, class R, class T>
LEVYGPU_SHARED void transform_rows(Span<R> at, T* out, const T* rows, int size, const T* matrix,
                                   bool diagonal) {
  R values[Capacity], scratch[Capacity];
  load_row(at, values, rows, size);
  transform(values, scratch, size, matrix, diagonal);
  store_row(at, values, out, size);
}

// Each of `dW`, `area` and `space_time` may be null, and `dW_out` may be `dW`.
template <class R, class T, int N = kSmallDim>
LEVYGPU_FN void colour(Span<R> at, T* dW_out, const T* dW, T* area, T* space_time, int dim,
                       const T* colours, int diagonal) {
  constexpr int capacity = N * (N - 1) / 2 + 2;  // at least N
  if (dW) transform_rows<capacity>(at, dW_out, dW, dim, colours, diagonal);
  if (space_time) transform_rows<capacity>(at, space_time, space_time, dim, colours, diagonal);
  if (area) {
    transform_rows<capacity>(at, area, area, pair_count(dim), for_areas(colours, dim, diagonal),
                             diagonal);
  }
}

}  // namespace levygpu
