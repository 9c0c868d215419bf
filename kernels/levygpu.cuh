// levygpu's device API, for CuPy RawKernels and CUDA C++17. See docs/device-api.md.
//
// T is float or double. For a key and an index, each function gives what the Python function of the
// same name gives for that seed at that offset, to rounding. None keeps state or waits.
// Nothing under levygpu/ is public.
#pragma once

#include "levygpu/fast_planar.h"
#include "levygpu/quantile.h"
#include "levygpu/spatial.h"
#include "levygpu/wishart.h"

namespace levygpu {

// The planar area given the increment (dW0, dW1). `table` is levygpu.device.table().
template <class T>
LEVYGPU_FN T levy_area(const T* table, u64 key, u64 index, T dW0, T dW1, T h) {
  const Folded<T> u = folded(HalfBlocks<T>::draw(key, index, Purpose::quantile));
  return area_by_quantile(table, u, Pair<T>{dW0, dW1}, make_step(h));
}

// The same from a uniform of your own. One outside [2^-56, 1 - 2^-56] counts as the nearer end.
template <class T>
LEVYGPU_FN T levy_area_from_uniform(const T* table, T u, T dW0, T dW1, T h) {
  return area_by_quantile(table, fold_given(u), Pair<T>{dW0, dW1}, make_step(h));
}

template <class T, int D>
struct Increment {
  T dW[D];
  T area[D > 1 ? D * (D - 1) / 2 : 1];  // the upper triangle, row by row
};

template <class T, int D>
struct SpaceTimeIncrement : Increment<T, D> {
  T space_time[D];
};

// A planar increment with its area. `table` is levygpu.device.table().
template <class T>
LEVYGPU_FN Increment<T, 2> planar_increment(const T* table, u64 key, u64 index, T h) {
  Increment<T, 2> result;
  draw_wiener(Stream<T>(key, index), root(h), result.dW, 2);
  result.area[0] = levy_area(table, key, index, result.dW[0], result.dW[1], h);
  return result;
}

// The areas of three noises from three standard normals of your own, as the upper triangle.
// `table` is levygpu.device.table(dim=3).
template <class T>
LEVYGPU_FN void spatial_area_from_normals(const T* table, const T (&normals)[3], const T (&dW)[3],
                                          T h, T (&area)[3]) {
  spatial_areas(any_radius_table(table), normals, dW, make_step(h), area);
}

// An increment of three noises with its areas, as method="quantile" draws them. `table` is
// levygpu.device.table(dim=3).
template <class T>
LEVYGPU_FN Increment<T, 3> spatial_increment(const T* table, u64 key, u64 index, T h) {
  const Stream<T> stream(key, index);
  const Step<T> step = make_step(h);
  Increment<T, 3> result;
  draw_wiener(stream, step.root, result.dW, 3);
  spatial_areas(any_radius_table(table), stream, result.dW, step, result.area);
  return result;
}

namespace detail {

template <int D, class T>
LEVYGPU_FN SpaceTimeIncrement<T, D> increment(const T* rule, Variates<T> stream, T h) {
  static_assert(1 <= D && D <= kSmallDim, "levygpu::increment serves D from 1 to kSmallDim");
  const Step<T> step = make_step(h);
  SpaceTimeIncrement<T, D> result;
  draw_wiener(stream, step.root, result.dW, D);
  Areas<T, D> sums;
  wishart_areas(stream, rule, result.dW, step, sums);
  LEVYGPU_UNROLL
  for (int e = 0; e < pair_count(D); ++e) result.area[e] = sums.area[e];
  LEVYGPU_UNROLL
  for (int i = 0; i < D; ++i) result.space_time[i] = sums.space_time[i];
  return result;
}

}  // namespace detail

// An increment in D <= 6 dimensions, with its areas and H. `rule` is levygpu.device.rule().
template <int D, class T>
LEVYGPU_FN SpaceTimeIncrement<T, D> increment(const T* rule, u64 key, u64 index, T h) {
  return detail::increment<D>(rule, Variates<T>(key, index, false), h);
}

// The same from the fast stream, as fast=True draws it. Tables and rules are those that
// levygpu.device gives with fast=True. `Terms` is the planar polynomial's, as in levygpu.plan.
namespace fast {

template <int Terms = 3, class T>
LEVYGPU_FN T levy_area(const float* table, u64 key, u64 index, T dW0, T dW1, T h) {
  static_assert(1 <= Terms && Terms <= 3, "the planar polynomial has Terms from 1 to 3");
  const Stream<float> stream(key, index);
  return PlanarBlock<float>(stream).area(table, Terms, Pair<T>{dW0, dW1}, make_step(h));
}

template <int Terms = 3, class T>
LEVYGPU_FN Increment<T, 2> planar_increment(const float* table, u64 key, u64 index, T h) {
  static_assert(1 <= Terms && Terms <= 3, "the planar polynomial has Terms from 1 to 3");
  T noise[3];
  draw_plane(table, Terms, key, index, make_step(h), noise);
  return {{noise[0], noise[1]}, {noise[2]}};
}

template <class T>
LEVYGPU_FN Increment<T, 3> spatial_increment(const float* table, u64 key, u64 index, T h) {
  Variates<T> stream(key, index, true);
  Increment<T, 3> result;
  draw_wiener(stream, root(h), result.dW, 3);
  fast_spatial_areas(any_radius_table(table), stream.fast, result.dW, make_step(h), result.area);
  return result;
}

template <int D, class T>
LEVYGPU_FN SpaceTimeIncrement<T, D> increment(const T* rule, u64 key, u64 index, T h) {
  return detail::increment<D>(rule, Variates<T>(key, index, true), h);
}

}  // namespace fast
}  // namespace levygpu
