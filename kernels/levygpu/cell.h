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

// In double, only the terms up to this total degree are held and summed in double. The rest add
// under 1e-6, so float serves, and those past kHighestDegree are left out. That takes x from the
// middle of its row. levygpu/_methods/quantile_table.py lays the terms out in the order read here.
constexpr int kDegreeInDouble = 5, kHighestDegree = 10;
template <class R>
constexpr bool kCentredCell = kDouble<R> && Traits<R>::lanes == 1;

template <int Count, class T>
LEVYGPU_FN void read_groups(T (&to)[Count], const CoefficientGroup<T>* first) {
  constexpr int size = CoefficientGroup<T>::size;
  LEVYGPU_FLATTEN
  for (int g = 0; g < Count / size; ++g) {
    const CoefficientGroup<T> group = first[g * kCellCapacity];
    LEVYGPU_FLATTEN
    for (int n = 0; n < size; ++n) to[g * size + n] = group.value[n];
  }
}

// The terms c[i][j] v^i x^j of total degree Lowest to Highest, with i and j below Terms. They are
// stored by falling j, then by falling i.
template <int Terms, int Lowest, int Highest, int At = 0, int J = Terms - 1, class T, int Count>
LEVYGPU_FN T band(const T (&c)[Count], T v, T x, T sum = 0, T lowest_power = 1) {
  constexpr int first = Lowest > J ? Lowest - J : 0;
  constexpr int length = (Highest - J < Terms ? Highest - J + 1 : Terms) - first;
  if constexpr (length > 0) {
    T column = c[At];
    LEVYGPU_FLATTEN
    for (int n = 1; n < length; ++n) column = mul_add(column, v, c[At + n]);
    if constexpr (first > 0) column *= lowest_power *= v;
    sum = At ? mul_add(sum, x, column) : column;
  }
  if constexpr (J > 0) {
    constexpr int next = At + (length > 0 ? length : 0);
    return band<Terms, Lowest, Highest, next, J - 1>(c, v, x, sum, lowest_power);
  } else {
    return sum;
  }
}

template <class Index>
LEVYGPU_FN float cell_polynomial(const float* cells, Index cell, float v, float x) {
  constexpr int terms = kCellTerms<float>;
  float c[terms * terms];
  read_groups(c, reinterpret_cast<const CoefficientGroup<float>*>(cells) + u32(cell));
  return band<terms, 0, 2 * terms>(c, v, x);
}

template <class Index>
LEVYGPU_FN double cell_polynomial(const double* cells, Index cell, double v, double x) {
  double large[22];  // 21 terms, in whole groups
  float small[36];   // 33 terms
  const auto* first = reinterpret_cast<const CoefficientGroup<double>*>(cells) + u32(cell);
  read_groups(large, first);
  read_groups(small, reinterpret_cast<const CoefficientGroup<float>*>(
                         first + sizeof large / (sizeof *first) * kCellCapacity));
  constexpr int terms = kCellTerms<double>;
  return band<terms, 0, kDegreeInDouble>(large, v, x) +
         band<terms, kDegreeInDouble + 1, kHighestDegree>(small, float(v), float(x));
}

}  // namespace levygpu
