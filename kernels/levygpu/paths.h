// A whole path in one thread: the time loop, the sampler and the scheme, with the state in
// registers. levygpu/_paths/schemes.py states the schemes; a generated Model supplies
//
//   Real, n, d, scheme, ito, coupled, by_quantile, and
//   drift(t, y, p, f[n]), diffusion(t, y, p, g[n d]), second_order(t, y, p, L[n d d]).
#pragma once

#include "quantile.h"
#include "wishart.h"

namespace levygpu {

enum Scheme : int { kEuler, kMilstein, kSri2 };

template <class T>
struct Interval {
  T start, end;
  Step<T> step;
};

// The areas, not the integrals, are kept: they take half the registers.
template <class T, int D>
struct Noise {
  T dW[D];
  Areas<T, D> areas;

  LEVYGPU_FN void clear() {
    areas.clear();
    LEVYGPU_UNROLL
    for (int i = 0; i < D; ++i) dW[i] = 0;
  }

  // `ito_h` is the step for Ito's integrals, and 0 for Stratonovich's.
  LEVYGPU_FN T integral(int i, int j, T ito_h) const {
    const T rest = i == j  ? T(-0.5) * ito_h
                   : i < j ? areas.area[packed_index(D, i, j)]
                           : -areas.area[packed_index(D, j, i)];
    return T(0.5) * dW[i] * dW[j] + rest;
  }

  // Chen's relation.
  LEVYGPU_FN void append(const Noise& next) {
    T half[D];
    LEVYGPU_UNROLL
    for (int i = 0; i < D; ++i) {
      half[i] = T(0.5) * dW[i];
      dW[i] += next.dW[i];
    }
    areas.add_wedge(half, next.dW);
    LEVYGPU_UNROLL
    for (int e = 0; e < pair_count(D); ++e) areas.area[e] += next.areas.area[e];
  }
};

template <class Model, class T = typename Model::Real>
LEVYGPU_FN void draw_noise(Noise<T, Model::d>& noise, const T* table, u64 key, u64 index,
                           const Step<T>& step) {
  const Stream<T> stream(key, index);
  draw_wiener(stream, step.root, noise.dW);
  if constexpr (Model::scheme == kEuler || Model::d == 1) {
    noise.areas.clear();
  } else if constexpr (Model::by_quantile) {
    const Folded<T> u = folded(HalfBlocks<T>::draw(key, index, Purpose::quantile));
    noise.areas.area[0] = area_by_quantile(table, u, Pair<T>{noise.dW[0], noise.dW[1]}, step);
  } else {
    wishart_areas(stream, table, noise.dW, step, noise.areas);
  }
}

// out = base + scale * matrix vector, for an N by D matrix.
template <int N, int D, class T>
LEVYGPU_FN void add_product(T* out, const T* base, T scale, const T* matrix, const T* vector) {
  LEVYGPU_UNROLL
  for (int i = 0; i < N; ++i) {
    T sum = 0;
    LEVYGPU_UNROLL
    for (int j = 0; j < D; ++j) sum += matrix[i * D + j] * vector[j];
    out[i] = base[i] + scale * sum;
  }
}

template <class Model, class T = typename Model::Real>
LEVYGPU_FN void advance(T (&y)[Model::n], const T* p, const Interval<T>& at,
                        const Noise<T, Model::d>& noise) {
  constexpr int n = Model::n, d = Model::d;
  [[maybe_unused]] const T ito_h = Model::ito ? at.step.h : T(0);
  T f[n], g[n * d], next[n], stage[n];
  Model::drift(at.start, y, p, f);
  Model::diffusion(at.start, y, p, g);
  add_product<n, 1>(stage, y, T(1), f, &at.step.h);
  add_product<n, d>(next, stage, T(1), g, noise.dW);

  if constexpr (Model::scheme == kMilstein) {
    T L[n * d * d];
    Model::second_order(at.start, y, p, L);
    LEVYGPU_UNROLL
    for (int i = 0; i < n; ++i) {
      LEVYGPU_UNROLL
      for (int e = 0; e < d * d; ++e)
        next[i] += L[i * d * d + e] * noise.integral(e / d, e % d, ito_h);
    }
  } else if constexpr (Model::scheme == kSri2) {
    T later[n];
    Model::drift(at.end, stage, p, later);
    LEVYGPU_UNROLL
    for (int i = 0; i < n; ++i) next[i] += T(0.5) * at.step.h * (later[i] - f[i]);
    LEVYGPU_UNROLL
    for (int k = 0; k < d; ++k) {
      T column[d], moved[n], above[n * d], below[n * d];  // the compiler keeps column k alone
      LEVYGPU_UNROLL
      for (int j = 0; j < d; ++j) column[j] = noise.integral(j, k, ito_h);
      add_product<n, d>(moved, stage, at.step.inverse_root, g, column);
      Model::diffusion(at.end, moved, p, above);
      add_product<n, d>(moved, stage, -at.step.inverse_root, g, column);
      Model::diffusion(at.end, moved, p, below);
      LEVYGPU_UNROLL
      for (int i = 0; i < n; ++i)
        next[i] += T(0.5) * at.step.root * (above[i * d + k] - below[i * d + k]);
    }
  } else if constexpr (!Model::ito) {
    T later[n * d];
    add_product<n, d>(stage, y, T(1), g, noise.dW);
    Model::diffusion(at.end, stage, p, later);
    LEVYGPU_UNROLL
    for (int e = 0; e < n * d; ++e) later[e] -= g[e];
    add_product<n, d>(next, next, T(0.5), later, noise.dW);
  }
  LEVYGPU_UNROLL
  for (int i = 0; i < n; ++i) y[i] = next[i];
}

// `saved` lists the steps after which to write, and ends with the last step of all. `fine` and
// `coarse` are (saved times, paths, n); each coarse step is `factor` fine ones.
//
// `addresses` holds the key and the first path's index for each step. Were they arguments, the
// compiler would hoist part of every Philox block out of the time loop, and run out of registers.
template <class Model, class T = typename Model::Real>
LEVYGPU_FN void run_path(i64 path, i64 paths, T* fine, T* coarse, const T* y0, const T* p,
                         const T* intervals, const T* coarse_intervals, int factor,
                         const int* saved, int saves, const T* table, const u64* addresses) {
  constexpr int n = Model::n;
  const auto interval = [](const T* rows, int k) {
    const T* row = rows + i64(5) * k;
    return Interval<T>{row[0], row[1], {row[2], row[3], row[4]}};
  };
  T y[n], coarse_y[n];
  Noise<T, Model::d> noise, merged;
  merged.clear();
  LEVYGPU_UNROLL
  for (int i = 0; i < n; ++i) y[i] = coarse_y[i] = y0[path * n + i];
  int k = 0, coarse_k = 0;
  for (int save = 0; save < saves; ++save) {
    LEVYGPU_ROLLED
    for (; k < saved[save]; ++k) {
      const Interval<T> at = interval(intervals, k);
      draw_noise<Model>(noise, table, addresses[2 * k], addresses[2 * k + 1] + u64(path), at.step);
      advance<Model>(y, p, at, noise);
      if constexpr (Model::coupled) {
        merged.append(noise);
        if (k + 1 == (coarse_k + 1) * factor) {
          advance<Model>(coarse_y, p, interval(coarse_intervals, coarse_k++), merged);
          merged.clear();
        }
      }
    }
    LEVYGPU_UNROLL
    for (int i = 0; i < n; ++i) {
      fine[(save * paths + path) * n + i] = y[i];
      if constexpr (Model::coupled) coarse[(save * paths + path) * n + i] = coarse_y[i];
    }
  }
}

}  // namespace levygpu
