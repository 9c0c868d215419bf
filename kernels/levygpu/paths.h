// The time loop of a model: draw a step's noise, step, and save. A GPU thread runs it for one path
// and a CPU for a pack of them. levygpu/_loops/kernel_loop.py prepares the arguments.
//
// A path is a column of rows: what it carries from step to step, then two variates for each square
// root, logarithms of uniforms for Brownian bridges, dW, the areas, as many again as those two for
// scratch, and what a skeleton holds. A Model has the fields of cpu/paths.h's Shape, and three
// programs that update the rows:
// fine(at, rows, constants, clock), the same for coarse, and report, which ends a window.
#pragma once

#include "covariance.h"
#include "quantile.h"
#include "skeleton.h"
#include "wishart.h"

namespace levygpu {

enum Source : int { kGiven, kWienerAlone, kByQuantile, kByWishart };
enum Colouring : int { kStandard, kScaled, kMixed };

// One step's entry in the schedule. Were the key and the index arguments, a GPU's compiler would
// hoist part of every Philox block out of the time loop, and run out of registers.
struct Turn {
  u64 key, first_index;
  i64 slot;        // where to save after it, or -1
  i64 coarse_row;  // the clock's row for the coarse step that ends with it, or -1
};

// A stretch of steps for `count` of the run's paths.
template <class T>
struct Window {
  i64 count;
  T* carried;        // (rows, count)
  T *fine, *coarse;  // (saved times, paths, n)
  i64 paths, first_path;
  int steps;
  const Turn* schedule;
  const T* constants;
  const T* clock;  // a row for each step: a Step, what the programs read, a Bone's weights
  T *dW, *area;    // (steps, count, ...): the noise that is given, or where to keep it, or null
  const T* table;
  const T* colours;  // as in covariance.h
  // With a skeleton: its rows between windows, or null; a row for each step; and as in Points.
  T* held;
  const int* coordinates;
  const u32* digits;
  const void* seeds;
};

template <class Model>
LEVYGPU_FN constexpr int held_rows(const Model& model) {
  return model.on_points * (model.depth + 1);
}

template <class Model>
LEVYGPU_FN constexpr int first_held_row(const Model& model) {
  return model.first_noise_row + 2 * (model.dim + model.pairs);
}

// A step's variates other than dW. They are on the points, in turn, if the step has a first there.
template <class R>
struct Others {
  Stream<R> stream;
  Points<R> points;
  int next;

  LEVYGPU_FN Draw<R> from_points() { return draw_coordinate(points, next++); }

  LEVYGPU_FN Block<R> block(Purpose purpose, int slot, bool both = true) {
    if (next < 0) return draw_block(stream, purpose, u32(slot));
    const Draw<R> first = from_points();
    return {first, both ? from_points() : first};
  }
};

template <class Model, class R, class T>
LEVYGPU_FN void draw_noise(const Model& model, R* dW, u64 key, u64 index, const Step<R>& step,
                           Bone<T> bone, Others<R>& others, const T* table, const T* colours) {
  R *area = dW + model.dim, *scratch = area + model.pairs;
  const Stream<R> stream(key, index);
  if (model.on_points == model.dim && bone.is_tied()) {
    LEVYGPU_UNROLL
    for (int i = 0; i < model.dim; ++i) dW[i] = R(0);
  } else {
    draw_wiener<true>(stream, step.root, dW, model.dim);
  }
  if (model.on_points) {
    R* held = scratch + model.dim + model.pairs;
    tie_to_skeleton(others.points, bone, dW, held, model.on_points, model.depth);
  }
  if (model.source == kByQuantile) {
    const Folded<R> u = folded(others.next < 0 ? HalfBlocks<R>::draw(key, index, Purpose::quantile)
                                               : others.from_points());
    area[0] = area_by_quantile(table, u, Pair<R>{dW[0], dW[1]}, step);
  } else if (model.source == kByWishart) {
    R increment[Model::most_dim];
    Areas<R, Model::most_dim> sums;
    sums.dim = {model.dim};
    LEVYGPU_UNROLL
    for (int i = 0; i < sums.dim; ++i) increment[i] = dW[i];
    wishart_areas(stream, table, increment, step, sums);
    LEVYGPU_UNROLL
    for (int e = 0; e < sums.pairs(); ++e) area[e] = sums.area[e];
  }
  if (model.colouring != kStandard) {
    const bool diagonal = model.colouring == kScaled;
    transform(dW, scratch, model.dim, colours, diagonal);
    transform(area, scratch, model.pairs, for_areas(colours, model.dim, diagonal), diagonal);
  }
}

template <class R>
LEVYGPU_FN void draw_log_uniforms(Others<R>& others, R* logs, int count) {
  LEVYGPU_UNROLL
  for (int i = 0; i < count; i += 2) {
    const Block<R> block = others.block(Purpose::bridge, i / 2, i + 1 < count);
    logs[i] = log_uniform(block.first);
    if (i + 1 < count) logs[i + 1] = log_uniform(block.second);
  }
}

template <class R>
LEVYGPU_FN void draw_for_roots(Others<R>& others, R* pairs, int count) {
  LEVYGPU_UNROLL
  for (int i = 0; i < count; ++i) {
    const Block<R> block = others.block(Purpose::square_root, i);
    pairs[2 * i] = log_uniform(block.first);
    pairs[2 * i + 1] = inverse_normal(folded(block.second));
  }
}

// A path has ended once its live rows are all zero. A step would then change nothing that is used.
template <class Model, class R>
LEVYGPU_FN bool all_ended(const Model& model, const R* rows) {
  bool live = !model.live_rows;
  LEVYGPU_UNROLL
  for (int r = 0; r < model.live_rows; ++r) {
    live = live || any(rows[model.first_live_row + r] > R(0));
  }
  return !live;
}

template <class Model, class R, class T>
LEVYGPU_FN void take_step(Span<R> at, const Model& model, R* rows, const Window<T>& window, int k) {
  R *dW = rows + model.first_noise_row, *area = dW + model.dim;
  const Turn turn = window.schedule[k];
  const T* clock = window.clock + k * model.clock_width;
  const Span<R> in_noise{k * window.count + at.first, at.size};
  const u64 index = turn.first_index + u64(window.first_path + at.first);
  const Bone<T> bone{window.coordinates + k * (model.depth + 1),
                     clock + model.clock_width - (model.depth + 3)};
  const Points<R> points{window.digits,
                         static_cast<const typename Traits<R>::WordLane*>(window.seeds),
                         index % (u64(1) << kPathBits)};
  Others<R> others{Stream<R>(turn.key, index), points, model.depth ? bone.others() : -1};
  if (model.source == kGiven) {
    load_row(in_noise, dW, window.dW, model.dim);
    load_row(in_noise, area, window.area, model.pairs);
  } else {
    const Step<R> step{R(clock[0]), R(clock[1]), R(clock[2])};
    draw_noise(model, dW, turn.key, index, step, bone, others, window.table, window.colours);
    if (model.keeps_noise) {
      store_row(in_noise, dW, window.dW, model.dim);
      store_row(in_noise, area, window.area, model.pairs);
    }
  }
  draw_for_roots(others, dW - model.uniforms - 2 * model.roots, model.roots);
  draw_log_uniforms(others, dW - model.uniforms, model.uniforms);
  model.fine(at, rows, window.constants, clock + 3);
  if (model.coupled && turn.coarse_row >= 0) {
    model.coarse(at, rows, window.constants,
                 window.clock + turn.coarse_row * model.clock_width + 3);
  }
}

template <class Model, class R, class T>
LEVYGPU_FN void walk(Span<R> at, const Model& model, R* rows, const Window<T>& window) {
  LEVYGPU_UNROLL
  for (int r = 0; r < model.carried; ++r) {
    load(rows[r], window.carried + r * window.count + at.first, at.size);
  }
  R* held = rows + first_held_row(model);
  LEVYGPU_UNROLL
  for (int r = 0; r < held_rows(model); ++r) {
    held[r] = R(0);
    if (window.held) load(held[r], window.held + r * window.count + at.first, at.size);
  }
  LEVYGPU_ROLLED
  for (int k = 0; k < window.steps; ++k) {
    if (!all_ended(model, rows)) take_step(at, model, rows, window, k);
    if (const i64 slot = window.schedule[k].slot; slot >= 0) {
      const Span<R> in_output{slot * window.paths + window.first_path + at.first, at.size};
      store_row(in_output, rows, window.fine, model.n);
      if (model.coupled) store_row(in_output, rows + model.n, window.coarse, model.n);
    }
  }
  if (window.held) {
    LEVYGPU_UNROLL
    for (int r = 0; r < held_rows(model); ++r) {
      store(held[r], window.held + r * window.count + at.first, at.size);
    }
  }
  // Always, so that a GPU holds no register for its results during the loop.
  model.report(at, rows, window.constants,
               window.clock + (window.steps - 1) * model.clock_width + 3);
  LEVYGPU_UNROLL
  for (int r = 0; r < model.carried; ++r) {
    store(rows[r], window.carried + r * window.count + at.first, at.size);
  }
}

}  // namespace levygpu
