// Time steps and Wiener increments.
#pragma once

#include "either_stream.h"
#include "limits.h"

namespace levygpu {

template <class R>
struct Step {
  R h, root, inverse_root;
};

template <class R>
LEVYGPU_FN Step<R> make_step(R h) {
  const R root_h = root(h);
  return {h, root_h, R(1) / root_h};
}

// Kernels take a step for each element, or a null pointer and one step for all.
// A sample's step. With `h_each`, h is 1 if that has a step for each sample, and 0 if it has one
// for them all. Only a GPU is given the latter, since the host cannot read it without waiting.
template <class T>
LEVYGPU_FN T step_of(i64 sample, const T* h_each, T h) {
  return h_each ? h_each[h == 0 ? 0 : sample] : h;
}

template <class R, class T>
LEVYGPU_FN Step<R> load_step(Span<R> at, const T* h_each, T h) {
  const auto common = make_step(Scalar<R>(h));  // unconditional, so that it leaves the loop
  if (!h_each) return {R(common.h), R(common.root), R(common.inverse_root)};
  R each;
  if constexpr (Traits<R>::lanes == 1) {
    each = step_of(at.first, h_each, h);
  } else {
    load(each, h_each + at.first, at.size);
  }
  return make_step(each);
}

// Coordinates 2 pair and 2 pair + 1 of the increment. A kernel that is Hot gets its own copy of the
// normals' code, which overlaps with its other work and takes the compiler a second.
template <bool Hot = false, class R>
LEVYGPU_FN Pair<R> wiener_pair(const Stream<R>& stream, R root_h, int pair) {
  const Pair<R> z = Hot ? normal_pair(stream.block(Purpose::wiener, u32(pair)))
                        : draw_normals(stream, Purpose::wiener, u32(pair));
  return {root_h * z.first, root_h * z.second};
}

template <bool Hot = false, class R>
LEVYGPU_FN Pair<R> wiener_pair(FastStream<Single<R>>& stream, R root_h, int pair) {
  return scaled_pair(root_h, Hot ? stream.template normals<true>(Purpose::wiener, u32(pair))
                                 : draw_normals(stream, Purpose::wiener, u32(pair)));
}

template <bool Hot = false, class R>
LEVYGPU_FN Pair<R> wiener_pair(Variates<R>& from, R root_h, int pair) {
  return from.is_fast ? wiener_pair<Hot>(from.fast, root_h, pair)
                      : wiener_pair<Hot>(from.usual, root_h, pair);
}

template <bool Hot = false, class Source, class R>
LEVYGPU_FN void draw_wiener(Source&& stream, R root_h, R* dW, int dim) {
  for_each<kSmallDim / 2>((dim + 1) / 2, [&](int k) LEVYGPU_LAMBDA {
    const Pair<R> pair = wiener_pair<Hot>(stream, root_h, k);
    dW[2 * k] = pair.first;
    if (2 * k + 1 < dim) dW[2 * k + 1] = pair.second;
  });
}

// Gives the floats x = dW / sqrt(h), and returns what multiplies their areas at h = 1. A huge x is
// shrunk, since its areas are then in proportion to it. That covers h = 0.
template <class R, int N>
LEVYGPU_FN R standardise(const R* dW, R root_h, Single<R> (&x)[N]) {
  R unit = larger(root_h, R(kTiny<R>));
  LEVYGPU_FLATTEN
  for (int i = 0; i < N; ++i) unit = larger(magnitude(dW[i]) * R(0x1p-30f), unit);
  const R inverse_unit = R(1) / unit;
  LEVYGPU_FLATTEN
  for (int i = 0; i < N; ++i) x[i] = narrowed(dW[i] * inverse_unit);
  return root_h * unit;
}

// |dW|^2 / h, rounded alike on every backend: Poisson counts depend on its last bit.
template <class R>
LEVYGPU_FN R squared_displacement(Pair<R> dW, const Step<R>& step) {
  const R x = dW.first * step.inverse_root, y = dW.second * step.inverse_root;
  return x * x + y * y;
}

template <class R, class T>
LEVYGPU_FN void wiener(Span<R> at, T* dW, const T* h_each, T h, u64 key, u64 offset,
                       const u64* keys, u64 run, int dim, int fast) {
  Variates<R> stream(at, {key, offset, keys, run}, fast);
  const R root_h = load_step(at, h_each, h).root;
  T* row = dW + at.first * dim;
  for (int i = 0; i < dim; i += 2) {
    const Pair<R> pair = wiener_pair(stream, root_h, i / 2);
    store(pair.first, row + i, at.size, dim);
    if (i + 1 < dim) store(pair.second, row + i + 1, at.size, dim);
  }
}

}  // namespace levygpu
