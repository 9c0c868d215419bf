// Time steps and Wiener increments.
#pragma once

#include "limits.h"
#include "variates.h"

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
template <class R, class T>
LEVYGPU_FN Step<R> load_step(Span<R> at, const T* h_each, T h) {
  const auto common = make_step(Scalar<R>(h));  // unconditional, so that it leaves the loop
  if (!h_each) return {R(common.h), R(common.root), R(common.inverse_root)};
  R each;
  load(each, h_each + at.first, at.size);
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
LEVYGPU_FN void draw_wiener(const Stream<R>& stream, R root_h, R* dW, int dim) {
  for_each<kSmallDim / 2>((dim + 1) / 2, [&](int k) LEVYGPU_LAMBDA {
    const Pair<R> pair = wiener_pair<Hot>(stream, root_h, k);
    dW[2 * k] = pair.first;
    if (2 * k + 1 < dim) dW[2 * k + 1] = pair.second;
  });
}

// |dW|^2 / h, rounded alike on every backend: Poisson counts depend on its last bit.
template <class R>
LEVYGPU_FN R squared_displacement(Pair<R> dW, const Step<R>& step) {
  const R x = dW.first * step.inverse_root, y = dW.second * step.inverse_root;
  return x * x + y * y;
}

template <class R, class T>
LEVYGPU_FN void wiener(Span<R> at, T* dW, const T* h_each, T h, u64 key, u64 offset,
                       const u64* keys, u64 run, int dim) {
  const Stream<R> stream(at, {key, offset, keys, run});
  const R root_h = load_step(at, h_each, h).root;
  T* row = dW + at.first * dim;
  for (int i = 0; i < dim; i += 2) {
    const Pair<R> pair = wiener_pair(stream, root_h, i / 2);
    store(pair.first, row + i, at.size, dim);
    if (i + 1 < dim) store(pair.second, row + i + 1, at.size, dim);
  }
}

}  // namespace levygpu
