// The variates of one step of a path, from the default stream or from Sobol points.
// fast_variates.h has the same for the fast stream.
#pragma once

#include "quantile.h"
#include "sobol.h"
#include "spatial.h"

namespace levygpu {

// Where a step's variates come from.
struct StepOrigin {
  u64 key, index;
  Points points;
  int next;  // the coordinate of the next variate other than dW, or -1 if they are not on the
             // points

  LEVYGPU_FN bool is_on_points() const { return next >= 0; }
};

// What a group's areas are drawn with.
struct GroupOrigin {
  u64 key;            // in the default stream
  int first_variate;  // in the fast one
  int terms;          // of the fast one's planar polynomial, or of the radius table
};

template <class R, bool Fast>
struct StepVariates;

template <class R>
struct StepVariates<R, false> : StepOrigin {
  static constexpr bool is_fast = false;
  Stream<R> stream;

  LEVYGPU_FN explicit StepVariates(const StepOrigin& from) : StepOrigin(from), stream(key, index) {}

  LEVYGPU_FN void normals_at(int first, int count, R* normals) const {
    normal_coordinates(points, first, count, normals);
  }

  LEVYGPU_FN Block<R> block(Purpose purpose, int slot, bool both = true) {
    if (!is_on_points()) return draw_block(stream, purpose, u32(slot));
    const Draw<R> first = draw_coordinate<R>(points, next++);
    return {first, both ? draw_coordinate<R>(points, next++) : first};
  }

  LEVYGPU_FN void log_uniforms(R* logs, int count) {
    LEVYGPU_UNROLL
    for (int i = 0; i < count; i += 2) {
      const Block<R> two = block(Purpose::bridge, i / 2, i + 1 < count);
      logs[i] = log_uniform(two.first);
      if (i + 1 < count) logs[i + 1] = log_uniform(two.second);
    }
  }

  // For each square root, the logarithm of a uniform and then a normal.
  LEVYGPU_FN void for_roots(R* pairs, int count, int /*first_word*/) {
    LEVYGPU_UNROLL
    for (int i = 0; i < count; ++i) {
      const Block<R> two = block(Purpose::square_root, i);
      pairs[2 * i] = log_uniform(two.first);
      pairs[2 * i + 1] = inverse_normal(folded(two.second));
    }
  }

  template <class T>
  LEVYGPU_FN R planar_area(const T* table, GroupOrigin group, Pair<R> dW, const Step<R>& step) {
    const Draw<R> draw = is_on_points() ? draw_coordinate<R>(points, next++)
                                        : HalfBlocks<R>::draw(group.key, index, Purpose::quantile);
    return area_by_quantile(table, folded(draw), dW, step);
  }

  template <class T>
  LEVYGPU_FN void three_areas(const T* table, GroupOrigin group, const R* dW, const Step<R>& step,
                              R* area) {
    const RadiusTable<T> radii{table, group.terms};
    if (!is_on_points()) return spatial_areas(radii, Stream<R>(group.key, index), dW, step, area);
    R normals[3];
    normals_at(next, 3, normals);
    next += 3;
    spatial_areas(radii, normals, dW, step, area);
  }
};

}  // namespace levygpu
