// The series of series.h in any dimension. Lanes run across the coordinates of one sample, and the
// sums stay in memory between kernels, so no lane holds a matrix and none waits for another.
#pragma once

#include "series.h"

namespace levygpu {

// The fast stream's normals for one element, with a pair in each lane.
template <class F>
LEVYGPU_FN Pair<F> fast_pairs(u32 key0, u32 key1, u32 low, u32 high, u64 first_pair,
                              Purpose purpose) {
  using W = Word<F>;
  W pair, unused;
  count_from(first_pair, pair, unused);
  const W odd = W(0) - (pair & W(1));
  const auto words = [&](Purpose use) LEVYGPU_LAMBDA {
    return half_of(philox<F>(key0, key1, W(low), W(high), pair >> 1, W(u32(use))), odd);
  };
  const Draw<F> own = words(high_words(purpose));
  return short_normal_pair<F>(own.high, own.low, [&]() LEVYGPU_LAMBDA {
    return Draw<F>{own.high, words(low_words(purpose)).high};
  });
}

// A row of `size` scaled normals for each sample: pair b gives values b and b + ceil(size / 2).
template <class R, class T>
LEVYGPU_FN void wide_normals(Span<R> at, i64 sample, T* rows, int size, u64 key, u64 offset,
                             const u64* keys, u64 run, int purpose, i64 first_slot, T scale,
                             int fast) {
  Word<R> slot, unused;
  count_from(u64(first_slot + at.first), slot, unused);
  u32 key0, key1, low, high;
  Origin{key, offset, keys, run}.locate(sample, 1, &key0, &key1, &low, &high);
  const Pair<R> z = fast ? widened_pair<R>(fast_pairs<Single<R>>(
                               key0, key1, low, high, u64(first_slot + at.first), Purpose(purpose)))
                         : normal_pair(philox<R>(key0, key1, Word<R>(low), Word<R>(high), slot,
                                                 Word<R>(u32(purpose))));
  const i64 second = (size + 1) / 2 + at.first;
  T* row = rows + sample * size;
  store(R(scale) * z.first, row + at.first, at.size);
  if (second < size)
    store(R(scale) * z.second, row + second,
          int(size - second < at.size ? size - second : at.size));
}

// The entries of row i of a packed triangle that lie in the span's columns.
template <class R, class T>
struct RowPart {
  T* first;
  int skipped, size;

  LEVYGPU_FN RowPart(Span<R> at, T* triangle, int dim, int i) {
    skipped = Traits<R>::lanes == 1 || i < at.first ? 0 : i + 1 - int(at.first);
    size = at.size - skipped;
    first = triangle + packed_index(dim, i, int(at.first) + skipped);
  }

  // entry = keep * entry + its lane of `value`
  LEVYGPU_FN void update(T keep, const R& value) const {
    if (size == Traits<R>::lanes) {
      R old;
      load(old, first, size);
      store(mul_add(R(keep), old, value), first, size);
    } else {
      T lanes[Traits<R>::lanes];
      store(value, lanes, Traits<R>::lanes);
      for (int l = 0; l < size; ++l) first[l] = keep * first[l] + lanes[skipped + l];
    }
  }
};

// Adds `terms` terms to the bridge and the lever. A sample's factors are all its alphas, then all
// its betas, and the array ends with 64 spare elements so that reads may overrun. Four rows at a
// time share each load of the span's own coordinates.
template <class R, class T>
LEVYGPU_FN void wide_terms(Span<R> at, i64 sample, T* area, T* lever, const T* factors, int dim,
                           const T* weights, int terms) {
  constexpr int lanes = Traits<R>::lanes, together = 4;
  const T *alpha = factors + sample * 2 * terms * dim, *beta = alpha + terms * dim;
  const int rows = int(at.first) + at.size - 1;
  for (int top = 0; top < rows; top += together) {
    R sums[together] = {R(0), R(0), R(0), R(0)};
    LEVYGPU_ROLLED
    for (int r = terms - 1; r >= 0; --r) {
      R x, y;
      load(x, alpha + r * dim + at.first, lanes);
      load(y, beta + r * dim + at.first, lanes);
      x = R(-weights[r]) * x;
      y = R(weights[r]) * y;
      LEVYGPU_FLATTEN
      for (int n = 0; n < together; ++n) {
        const int i = r * dim + top + n;
        sums[n] = mul_add(R(alpha[i]), y, mul_add(R(beta[i]), x, sums[n]));
      }
    }
    LEVYGPU_UNROLL
    for (int n = 0; n < together; ++n) {
      if (top + n < rows)
        RowPart<R, T>(at, area + sample * pair_count(dim), dim, top + n).update(T(1), sums[n]);
    }
  }
  R total, x;
  load(total, lever + sample * dim + at.first, at.size);
  for (int r = terms - 1; r >= 0; --r) {
    load(x, alpha + r * dim + at.first, lanes);
    total = mul_add(R(weights[r]), x, total);
  }
  store(total, lever + sample * dim + at.first, at.size);
}

// One coordinate of Wiktorsson's lever, from a row and a column of his tail.
template <class T>
LEVYGPU_FN T wiktorsson_lever(int i, const T* tail, const T* increment, T root_h, int dim) {
  T unit = larger(root_h, kTiny<T>), square = 0, product = 0;
  for (int j = 0; j < dim; ++j) unit = larger(magnitude(increment[j]), unit);
  const T inverse_unit = 1 / unit;
  for (int j = 0; j < dim; ++j) {
    const T scaled = increment[j] * inverse_unit;
    square += scaled * scaled;
    if (j != i)
      product += (j > i ? tail[packed_index(dim, i, j)] : -tail[packed_index(dim, j, i)]) * scaled;
  }
  return wiktorsson_factor(root_h, unit, square) * product;
}

// That lever, while `area` holds the tail alone. It takes one lane.
template <class R, class T>
LEVYGPU_FN void wide_wiktorsson(Span<R> at, i64 sample, T* lever, const T* area, const T* dW,
                                const T* h_each, T h, int dim) {
  lever[sample * dim + at.first] =
      wiktorsson_lever(int(at.first), area + sample * pair_count(dim), dW + sample * dim,
                       root(step_of(sample, h_each, h)), dim);
}

// As Areas::finish. `space_time`, if given, holds any part of H's lever that the area leaves out.
template <class R, class T>
LEVYGPU_FN void wide_finish(Span<R> at, i64 sample, T* area, T* space_time, const T* lever,
                            const T* dW, const T* h_each, T h, int dim) {
  const Step<T> step = make_step(step_of(sample, h_each, h));
  const T *increment = dW + sample * dim, *levers = lever + sample * dim;
  const T scale = lever_scale(step);
  T spoilt = 0;
  for (int i = 0; i < dim; ++i)
    spoilt = increment[i] - increment[i] == 0 ? spoilt : increment[i] * 0;
  R own_H, own_dW;
  load(own_H, levers + at.first, at.size);
  load(own_dW, increment + at.first, at.size);
  own_H = mul_add(R(scale), own_H, R(spoilt));
  for (int i = 0; i < int(at.first) + at.size - 1; ++i) {
    const R wedge = mul_add(R(scale * levers[i]), own_dW, R(-increment[i]) * own_H);
    RowPart<R, T>(at, area + sample * pair_count(dim), dim, i).update(bridge_scale(step), wedge);
  }
  if (space_time) {
    R rest;
    load(rest, space_time + sample * dim + at.first, at.size);
    store(mul_add(R(scale), rest, own_H), space_time + sample * dim + at.first, at.size);
  }
}

}  // namespace levygpu
