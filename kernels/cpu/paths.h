// levygpu/paths.h on a CPU, where a model's programs are machine code from
// levygpu/_programs/jit.py.
#pragma once

#include "../levygpu/paths.h"

namespace levygpu {
namespace {

// What the time loop knows of a model. levygpu/_loops/launchers.py reads these names.
struct Shape {
  int n;                // the coordinates that are saved
  int carried;          // rows that last from step to step
  int first_noise_row;  // that of dW
  int dim;
  int pairs;
  int clock_width;
  int source;
  int colouring;
  int coupled;
  int keeps_noise;
  int uniforms;
  int roots;
  int depth;      // of a skeleton's bridge, or 0 without Sobol points
  int on_points;  // the noises whose skeleton the loop draws
  int first_live_row;
  int live_rows;
};

template <class R>
struct CompiledModel : Shape {
  using T = Scalar<R>;
  using Stage = void (*)(R* rows, const T* constants, const T* clock, int paths);
  static constexpr int most_dim = kSmallDim;

  const u64 *fine_stages, *coarse_stages, *report_stages;  // each list ends with a zero

  LEVYGPU_FN void fine(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(fine_stages, at, rows, constants, clock);
  }

  LEVYGPU_FN void coarse(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(coarse_stages, at, rows, constants, clock);
  }

  LEVYGPU_FN void report(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(report_stages, at, rows, constants, clock);
  }

  static LEVYGPU_FN void run(const u64* stages, Span<R> at, R* rows, const T* constants,
                             const T* clock) {
    for (; *stages; ++stages) reinterpret_cast<Stage>(*stages)(rows, constants, clock, at.size);
  }
};

// The arguments up to `seeds` are a Window's. `rows` is scratch, aligned for a pack.
template <class R, class T>
LEVYGPU_FN void model_paths(Span<R> at, i64 count, T* carried, T* fine, T* coarse, i64 paths,
                            i64 first_path, int steps, const u64* schedule, const T* constants,
                            const T* clock, T* dW, T* area, const T* table, const T* colours,
                            T* held, const int* coordinates, const int* digits, const u64* seeds,
                            T* rows, const int* shape, const u64* fine_stages,
                            const u64* coarse_stages, const u64* report_stages) {
  const CompiledModel<R> model{*reinterpret_cast<const Shape*>(shape), fine_stages, coarse_stages,
                               report_stages};
  walk(at, model, reinterpret_cast<R*>(rows),
       Window<T>{count, carried, fine, coarse, paths, first_path, steps,
                 reinterpret_cast<const Turn*>(schedule), constants, clock, dW, area, table,
                 colours, held, coordinates, reinterpret_cast<const u32*>(digits), seeds});
}

}  // namespace
}  // namespace levygpu
