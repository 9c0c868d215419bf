// The three areas of three noises, from three normals. See docs/three-noises.md.
#pragma once

#include "areas.h"
#include "radius.h"

namespace levygpu {

template <class R>
LEVYGPU_FN R dot(const R* a, const R* b) {
  return mul_add(a[0], b[0], mul_add(a[1], b[1], a[2] * b[2]));
}

// What the areas' law takes from an increment.
template <class R>
struct Heading {
  R direction[3];
  R a2;
  R spread;  // h sqrt(1 + a2)
};

// For lanes where a2 underflows or overflows, h is 0, or dW is not finite.
template <class R, class Mask>
LEVYGPU_SHARED void mend_heading(Heading<R>& heading, const Mask& usual, const R* dW,
                                 const Step<R>& step) {
  const R unit =
      larger(larger(magnitude(dW[0]), magnitude(dW[1])), larger(magnitude(dW[2]), R(kTiny<R>)));
  const R scaled[] = {dW[0] / unit, dW[1] / unit, dW[2] / unit};
  const R size = root(dot(scaled, scaled));
  LEVYGPU_FLATTEN
  for (int i = 0; i < 3; ++i) {
    // Given dW = 0 the law is the same in every direction, so any one serves.
    const R direction = select(size == R(0), R(Scalar<R>(i == 2)), scaled[i] / size);
    heading.direction[i] = select(usual, heading.direction[i], direction);
  }
  heading.spread = select(usual, heading.spread, step.root * length(step.root, unit * size));
}

template <class R>
LEVYGPU_FN Heading<R> heading_of(const R* dW, const Step<R>& step) {
  const R x[] = {dW[0] * step.inverse_root, dW[1] * step.inverse_root, dW[2] * step.inverse_root};
  const R a2 = dot(x, x), inverse_length = inverse_root(a2);
  Heading<R> heading{{x[0] * inverse_length, x[1] * inverse_length, x[2] * inverse_length},
                     a2,
                     root(a2 + R(1)) * step.h};
  const auto usual = (a2 > R(kTiny<R>)) & (a2 < R(kHuge<R>));
  if (any(!usual)) mend_heading(heading, usual, dW, step);
  return heading;
}

// The packed areas, given three standard normals.
template <class R, class T>
LEVYGPU_SHARED void spatial_areas(RadiusTable<T> table, const R* normals, const R* dW,
                                  const Step<R>& step, R* area) {
  const Heading<R> heading = heading_of(dW, step);
  const R* e = heading.direction;
  const R along = dot(normals, e), g2 = along * along;
  const R across[] = {mul_add(-along, e[0], normals[0]), mul_add(-along, e[1], normals[1]),
                      mul_add(-along, e[2], normals[2])};
  const R E = dot(across, across) * R(0.5f);
  const R stretch = heading.spread * radius_ratio(table, g2, E, heading.a2);
  const R x = along * logit_ratio(g2) * bridge_scale(step);
  area[0] = mul_add(x, e[2], stretch * across[2]);
  area[1] = -mul_add(x, e[1], stretch * across[1]);
  area[2] = mul_add(x, e[0], stretch * across[0]);
}

template <class R, class T>
LEVYGPU_FN void spatial_areas(RadiusTable<T> table, const Stream<R>& stream, const R* dW,
                              const Step<R>& step, R* area) {
  const Pair<R> pair = draw_normals(stream, Purpose::spatial, 0);
  const R normals[] = {pair.first, pair.second, draw_normals(stream, Purpose::spatial, 1).first};
  spatial_areas(table, normals, dW, step, area);
}

// The fast stream's normals with three consecutive numbers.
template <class F>
LEVYGPU_FN void draw_three_normals(FastStream<F>& stream, u32 first, F (&normals)[3]) {
  const Pair<F> earlier = draw_normals(stream, Purpose::wiener, first / 2);
  const Pair<F> later = draw_normals(stream, Purpose::wiener, first / 2 + 1);
  normals[0] = first % 2 ? earlier.second : earlier.first;
  normals[1] = first % 2 ? later.first : earlier.second;
  normals[2] = first % 2 ? later.second : later.first;
}

template <class R, class F>
LEVYGPU_FN void fast_spatial_areas(RadiusTable<float> table, const F* normals, const R* dW,
                                   const Step<R>& step, R* area) {
  F x[] = {narrowed(dW[0] * step.inverse_root), narrowed(dW[1] * step.inverse_root),
           narrowed(dW[2] * step.inverse_root)};
  R scale = step.h;
  // Otherwise a2 is huge, h is 0, or dW is not finite.
  if (const auto usual = dot(x, x) < F(kHuge<F>); rarely(any(!usual))) {
    F shrunk[3];
    scale = select_wide(usual, scale, standardise(dW, step.root, shrunk));
    LEVYGPU_FLATTEN
    for (int i = 0; i < 3; ++i) x[i] = select(usual, x[i], shrunk[i]);
  }
  F standard[3];
  spatial_areas(table, normals, x, Step<F>{F(1), F(1), F(1)}, standard);
  LEVYGPU_FLATTEN
  for (int e = 0; e < 3; ++e) area[e] = widened<R>(standard[e]) * scale;
}

// The fast stream's normals for the areas follow those of the increments.
template <class R, class F>
LEVYGPU_FN void fast_spatial_areas(RadiusTable<float> table, FastStream<F>& stream, const R* dW,
                                   const Step<R>& step, R* area) {
  F normals[3];
  draw_three_normals(stream, 3, normals);
  fast_spatial_areas(table, normals, dW, step, area);
}

// Given `drawn`, it draws the increments into that instead of reading `dW`.
template <class R, class T>
LEVYGPU_FN void quantile_spatial(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                                 u64 offset, const u64* keys, u64 run, T* drawn, const T* table,
                                 int terms, int fast) {
  const Step<R> step = load_step(at, h_each, h);
  Variates<R> stream(at, {key, offset, keys, run}, fast);
  expect_soon(at, area, 3);
  if (drawn) expect_soon(at, drawn, 3);
  R increment[3], areas[3];
  if (drawn) {
    draw_wiener(stream, step.root, increment, 3);
    store_triple(increment, drawn + 3 * at.first, at.size);
  } else {
    load_row(at, increment, dW, 3);
  }
  if (fast) {
    fast_spatial_areas({as_floats(table), terms}, stream.fast, increment, step, areas);
  } else {
    spatial_areas(RadiusTable<T>{table, terms}, stream.usual, increment, step, areas);
  }
  store_triple(areas, area + 3 * at.first, at.size);
}

// The areas at h = 1, given the increments and the normals.
template <class R, class T>
LEVYGPU_FN void quantile_spatial_map(Span<R> at, T* area, const T* dW, const T* normals,
                                     const T* table, int terms) {
  R increment[3], given[3], areas[3];
  load_row(at, increment, dW, 3);
  load_row(at, given, normals, 3);
  spatial_areas(RadiusTable<T>{table, terms}, given, increment, Step<R>{R(1), R(1), R(1)}, areas);
  store_triple(areas, area + 3 * at.first, at.size);
}

}  // namespace levygpu
