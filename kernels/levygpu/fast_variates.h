// The variates of one step of a path, from the fast stream or from Sobol points in float.
//
// The increments, the tables' variates and the square roots' are numbered in one sequence, so that
// a small model takes one block a step. levygpu/_sampling/groups.py numbers them.
#pragma once

#include "fast_planar.h"
#include "step_variates.h"

namespace levygpu {

template <class F>
LEVYGPU_RARE Draw<F> whole_coordinate(Passed<Points> points, int which) {
  return coordinate<F>(points, which);
}

template <class F>
struct WholeCoordinate {
  const Points& points;
  int which;
  LEVYGPU_FN Draw<F> operator()() const { return whole_coordinate<F>(points, which); }
};

// Coordinates as variates, for a GPU thread. cpu/points.h makes a pack's beforehand.
template <class F>
struct ShortPoints {
  static LEVYGPU_FN Word<F> word(const Points& points, int which) {
    return coordinate<F>(points, which).high;
  }
  static LEVYGPU_FN F log_uniform(const Points& points, int which) {
    return short_log_uniform<F>(word(points, which), WholeCoordinate<F>{points, which});
  }
  static LEVYGPU_FN F normal(const Points& points, int which) {
    return normal_at_depth(short_depth<F>(word(points, which), WholeCoordinate<F>{points, which}));
  }
};

template <class R>
struct StepVariates<R, true> : StepOrigin {
  using F = Single<R>;
  static constexpr bool is_fast = true;
  FastStream<F> stream;

  LEVYGPU_FN explicit StepVariates(const StepOrigin& from) : StepOrigin(from) {
    stream.start(key, index);
  }

  template <class Real>
  LEVYGPU_FN void normals_at(int first, int count, Real* normals) const {
    for_each<kSmallDim>(count, [&](int i) LEVYGPU_LAMBDA {
      widen(ShortPoints<F>::normal(points, first + i), normals[i]);
    });
  }

  LEVYGPU_FN auto whole_of(const Word<F>& word, Purpose purpose, int number) const {
    return [=, &word]()
               LEVYGPU_LAMBDA { return stream.template whole<true>(word, purpose, u32(number)); };
  }

  LEVYGPU_FN F log_uniform(Purpose purpose, int number) {
    if (is_on_points()) return ShortPoints<F>::log_uniform(points, next++);
    const Word<F> word = stream.word(purpose, u32(number));
    return short_log_uniform<F>(word, whole_of(word, purpose, number));
  }

  LEVYGPU_FN F normal_by_inversion(int number) {
    if (is_on_points()) return ShortPoints<F>::normal(points, next++);
    const Word<F> word = stream.word(Purpose::wiener, u32(number));
    return normal_at_depth(short_depth<F>(word, whole_of(word, Purpose::wiener, number)));
  }

  // They have a purpose of their own, so that they do not depend on which areas are drawn.
  LEVYGPU_FN void log_uniforms(R* logs, int count) {
    LEVYGPU_UNROLL
    for (int i = 0; i < count; ++i) widen(log_uniform(Purpose::bridge, i), logs[i]);
  }

  LEVYGPU_FN void for_roots(R* pairs, int count, int first_word) {
    LEVYGPU_UNROLL
    for (int i = 0; i < 2 * count; i += 2) {
      widen(log_uniform(Purpose::wiener, first_word + i), pairs[i]);
      widen(normal_by_inversion(first_word + i + 1), pairs[i + 1]);
    }
  }

  template <class T>
  LEVYGPU_FN R planar_area(const T* table, GroupOrigin group, Pair<R> dW, const Step<R>& step) {
    const int which = next, number = group.first_variate;
    const Word<F> word = which < 0 ? stream.word(Purpose::wiener, u32(number))
                                   : ShortPoints<F>::word(points, next++);
    const auto whole = [&]() LEVYGPU_LAMBDA {
      return which < 0 ? whole_of(word, Purpose::wiener, number)()
                       : whole_coordinate<F>(points, which);
    };
    return area_by_polynomial(as_floats(table), group.terms, ShortLogit<F>(word), whole, dW, step);
  }

  template <class T>
  LEVYGPU_FN void three_areas(const T* table, GroupOrigin group, const R* dW, const Step<R>& step,
                              R* area) {
    F normals[3];
    if (is_on_points()) {
      normals_at(next, 3, normals);
      next += 3;
    } else {
      draw_three_normals(stream, u32(group.first_variate), normals);
    }
    fast_spatial_areas({as_floats(table), group.terms}, normals, dW, step, area);
  }
};

}  // namespace levygpu
