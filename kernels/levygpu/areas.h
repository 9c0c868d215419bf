// What the any-dimension methods share. With (p ^ q)[i, j] = p[i] q[j] - q[i] p[j], each of them is
//
//   A = h / (2 pi) bridge + H ^ dW,    H = -sqrt(h / 2) / pi lever,
//
// where `bridge` and `lever` are weighted sums of normals. See docs/wishart.md.
#pragma once

#include "limits.h"
#include "wiener.h"

namespace levygpu {

constexpr double kRootHalf = 0.70710678118654752440, kRootZeta2 = 1.28254983016186409554;

template <class R>
LEVYGPU_FN R bridge_scale(const Step<R>& step) {
  return step.h * R(Scalar<R>(0.5 / kPi));
}

template <class R>
LEVYGPU_FN R lever_scale(const Step<R>& step) {
  return step.root * R(Scalar<R>(-kRootHalf / kPi));
}

LEVYGPU_FN constexpr int pair_count(int dim) { return dim * (dim - 1) / 2; }

// Where entry (i, j > i) is in the upper triangle, row by row.
LEVYGPU_FN constexpr int packed_index(int dim, int i, int j) {
  return i * (2 * dim - i - 3) / 2 + j - 1;
}

// Arrays are sized for N coordinates. A GPU is compiled for dim = N, which lets it unroll every
// loop over them and keep the arrays in registers. The CPU has one build for every dim <= N.
template <class R, int N>
struct Dimension {
  int value = N;
  LEVYGPU_FN operator int() const { return Traits<R>::lanes == 1 ? N : value; }
};

template <class R, int N>
struct Areas {
  Dimension<R, N> dim;
  R area[N * (N - 1) / 2 + 1];
  R space_time[N];

  LEVYGPU_FN int pairs() const { return pair_count(dim); }

  LEVYGPU_FN void clear() {
    LEVYGPU_UNROLL
    for (int e = 0; e < pairs(); ++e) area[e] = R(0);
    LEVYGPU_UNROLL
    for (int i = 0; i < dim; ++i) space_time[i] = R(0);
  }

  // area += p ^ q, where q is zero before `first`.
  LEVYGPU_FN void add_wedge(const R (&p)[N], const R (&q)[N], int first = 0) {
    LEVYGPU_UNROLL
    for (int i = 0; i < dim; ++i) {
      const R p_i = p[i], minus_q_i = -q[i];
      LEVYGPU_UNROLL
      for (int j = i + 1; j < dim; ++j) {
        if (j < first) continue;
        R& entry = area[packed_index(dim, i, j)];
        const R sum = mul_add(p_i, q[j], entry);
        entry = i < first ? sum : mul_add(minus_q_i, p[j], sum);
      }
    }
  }

  // From the bridge in `area` and the lever in `space_time`, to A and H.
  LEVYGPU_FN void finish(const R (&dW)[N], const Step<R>& step) {
    R spoilt = R(0);  // NaN if any coordinate is not finite
    LEVYGPU_UNROLL
    for (int i = 0; i < dim; ++i) spoilt = spoilt + (dW[i] - dW[i]);
    LEVYGPU_UNROLL
    for (int e = 0; e < pairs(); ++e) area[e] = mul_add(bridge_scale(step), area[e], spoilt);
    LEVYGPU_UNROLL
    for (int i = 0; i < dim; ++i) space_time[i] = lever_scale(step) * space_time[i];
    add_wedge(space_time, dW);
  }
};

template <class R, class T>
LEVYGPU_FN void load_row(Span<R> at, R* row, const T* rows, int size) {
  LEVYGPU_UNROLL
  for (int i = 0; i < size; ++i) load(row[i], rows + at.first * size + i, at.size, size);
}

template <class R, class T>
LEVYGPU_FN void store_row(Span<R> at, const R* row, T* rows, int size) {
  LEVYGPU_UNROLL
  for (int i = 0; i < size; ++i) store(row[i], rows + at.first * size + i, at.size, size);
}

template <class R, int N, class T>
LEVYGPU_FN void store_areas(Span<R> at, const Areas<R, N>& areas, T* area, T* space_time) {
  store_row(at, areas.area, area, areas.pairs());
  if (space_time) store_row(at, areas.space_time, space_time, areas.dim);
}

}  // namespace levygpu
