// The time loop of a model: draw a step's noise, step, and save. A GPU thread runs it for one path
// and a CPU for a pack of them. levygpu/_loops/kernel_loop.py prepares the arguments.
//
// A path is a column of rows: what it carries from step to step, then two variates for each square
// root, logarithms of uniforms for Brownian bridges, dW and the areas. A Model has the fields of
// cpu/paths.h's Shape, draw_areas(drawing) for its groups, and three programs that update the rows:
// fine(at, rows, constants, clock), and the same for coarse and report. At a saved time, a model
// either saves its states, or reports into its first rows and hands those to its tally.
#pragma once

#include "groups.h"
#include "skeleton.h"
#include "window.h"

namespace levygpu {

// Zero, which for a large model a GPU's compiler does not know. It would otherwise hoist the
// constants and part of every Philox block out of the time loop, and run out of registers.
template <class Model>
LEVYGPU_FN int hidden_zero(const Turn& turn) {
  return Model::hoists ? 0 : turn.slot < -1;
}

template <class Model>
LEVYGPU_FN constexpr int held_rows(const Model& model) {
  return model.on_points * (model.depth + 1);
}

// They are apart so that, on a GPU, a rolled loop over one leaves the others in registers.
template <class R>
struct Room {
  R* rows;
  R* held;                    // by a skeleton
  R *standard, *scratch;      // each for a vector of noises
  Single<R>* made = nullptr;  // Sobol coordinates, as cpu/points.h makes them
};

template <class Model, class R, class T>
LEVYGPU_FN void draw_noise(Span<R> at, const Model& model, Room<R> room, const Window<T>& window,
                           const Step<R>& step, SkeletonStep<T> skeleton,
                           StepVariates<R, Model::fast>& variates) {
  R *dW = room.rows + model.first_noise_row, *standard = room.standard;
  if (model.on_points == model.dim && skeleton.is_tied()) {
    for_each<kSmallDim>(model.dim, [&](int i) LEVYGPU_LAMBDA { standard[i] = R(0); });
  } else {
    draw_wiener<true>(variates.stream, step.root, standard, model.dim);
  }
  if (model.on_points) {
    tie_to_skeleton(variates, skeleton, standard, room.held, model.on_points);
  }
  for_each<kSmallDim>(model.first_tilt_row ? model.dim : 0, [&](int i) LEVYGPU_LAMBDA {
    standard[i] = mul_add(room.rows[model.first_tilt_row + i], step.h, standard[i]);
  });
  model.draw_areas(Drawing<R, T, StepVariates<R, Model::fast>>{
      step, standard, model.dim, variates, window.tables(), dW + model.dim, at,
      model.keeps_noise ? window.area : nullptr});
  if (model.colouring != kStandard) {
    transform<kSmallDim>(standard, room.scratch, model.dim, window.colours,
                         model.colouring == kScaled);
  }
  copy(dW, standard, model.dim);
  if (model.keeps_noise) store_row(at, dW, window.dW, model.dim);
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
LEVYGPU_FN void take_step(Span<R> at, const Model& model, Room<R> room, const Window<T>& window,
                          u32 k) {
  R *rows = room.rows, *dW = rows + model.first_noise_row, *area = dW + model.dim;
  const Turn turn = window.turn(k);
  const T* clock = window.clock + u64(k) * model.clock_width;
  const Span<R> in_noise{k * window.count + at.first, at.size};
  const int zero = hidden_zero<Model>(turn);
  const u64 key = window.key ^ u64(-i64(zero));
  // A compiler then sees that its low word never changes, and cannot work it out anew each step.
  const u64 first =
      (window.first_index + u64(at.first)) ^ u64(window.turn(Model::hoists ? 0 : k).slot < -1);
  const u64 index = u64(u32(first >> 32) + (k << (kPathBits - 32))) << 32 | u32(first);
  const SkeletonStep<T> skeleton{window.coordinates + k * (model.depth + 1),
                                 clock + model.clock_width - (model.depth + 3)};
  const Points points = window.points(index, room.made);
  StepVariates<R, Model::fast> variates({key, index, points, model.depth ? skeleton.others() : -1});
  const Step<R> step{R(clock[0]), R(clock[1]), R(clock[2])};
  if (!model.draws) {
    load_row(in_noise, dW, window.dW, model.dim);
    load_row(in_noise, area, window.area, model.pairs);
  } else if (Model::fast && model.plane_terms) {
    draw_plane(as_floats(window.quantiles), model.plane_terms, key, index, step, dW);
  } else {
    draw_noise(in_noise, model, room, window, step, skeleton, variates);
  }
  variates.for_roots(dW - model.uniforms - 2 * model.roots, model.roots, model.first_root_word);
  variates.log_uniforms(dW - model.uniforms, model.uniforms);
  const T* constants = window.constants + zero;
  model.fine(at, rows, constants, clock + 3);
  if (model.coupled && turn.coarse_row >= 0) {
    model.coarse(at, rows, constants, window.clock + turn.coarse_row * model.clock_width + 3);
  }
}

template <class Model, class R, class T>
LEVYGPU_FN void save(Span<R> at, const Model& model, R* rows, const Window<T>& window, u32 k) {
  const Turn turn = window.turn(k);
  if (!model.reports) {
    const Span<R> in_output{i64(turn.slot) * window.paths + window.first_path + at.first, at.size};
    store_row(in_output, rows, window.fine, model.n);
    if (model.coupled) store_row(in_output, rows + model.n, window.coarse, model.n);
    return;
  }
  model.report(at, rows, window.constants + hidden_zero<Model>(turn),
               window.clock + k * model.clock_width + 3);
  LEVYGPU_UNROLL
  for (int r = 0; r < model.reports; ++r) {
    model.tally(at, rows[r], window, i64(turn.slot) * model.reports + r);
    // From these, the lost paths are counted.
    if (turn.slot == window.slots - 1) {
      store(rows[r], window.carried + r * window.count + at.first, at.size);
    }
  }
}

template <class Model, class R, class T>
LEVYGPU_FN void walk(Span<R> at, const Model& model, Room<R> room, const Window<T>& window) {
  R *rows = room.rows, *held = room.held;
  // More rows than these cannot stay in a GPU's registers. Unrolled, they would be slow to compile.
  const auto for_each_carried = [&](const auto& body) LEVYGPU_LAMBDA {
    for_each<120>(model.carried - model.reports,
                  [&](int k) LEVYGPU_LAMBDA { body(model.reports + k); });
  };
  for_each_carried([&](int r) LEVYGPU_LAMBDA {
    if (window.start) {
      rows[r] = R(window.start[r]);
    } else {
      load(rows[r], window.carried + r * window.count + at.first, at.size);
    }
  });
  constexpr int few = 7 * kSmallDim;  // as many as the skeleton keeps in registers
  for_each<few>(held_rows(model), [&](int r) LEVYGPU_LAMBDA {
    held[r] = R(0);
    if (window.held) load(held[r], window.held + r * window.count + at.first, at.size);
  });
  LEVYGPU_ROLLED
  for (u32 k = 0; k < u32(window.steps); ++k) {
    if (!all_ended(model, rows)) take_step(at, model, room, window, k);
    if (window.turn(k).slot >= 0) save(at, model, rows, window, k);
  }
  if (window.is_last) return;
  if (window.held) {
    // Or else each row's place would take a GPU's register for the whole time loop.
    const i64 count = only_now(window.count);
    for_each<few>(held_rows(model), [&](int r) LEVYGPU_LAMBDA {
      store(held[r], window.held + r * count + at.first, at.size);
    });
  }
  for_each_carried([&](int r) LEVYGPU_LAMBDA {
    store(rows[r], window.carried + r * window.count + at.first, at.size);
  });
}

}  // namespace levygpu
