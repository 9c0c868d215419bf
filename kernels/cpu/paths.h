// levygpu/paths.h on a CPU, where a model's programs are machine code from
// levygpu/_programs/jit.py.
#pragma once

#include "../levygpu/paths.h"

namespace levygpu {
namespace {

template <class R>
struct CompiledModel {
  using T = Scalar<R>;
  using Stage = void (*)(R* rows, const T* constants, const T* clock, int paths);
  static constexpr int most_dim = kSmallDim;

  // As kernel_loop.py's Shape.
  int n, carried, first_noise_row, dim, pairs, clock_width, source, colouring, coupled, keeps_noise;
  int uniforms, first_live_row, live_rows;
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

// The arguments up to `colours` are a Window's. `rows` is scratch, aligned for a pack.
template <class R, class T>
LEVYGPU_FN void model_paths(Span<R> at, i64 count, T* carried, T* fine, T* coarse, i64 paths,
                            i64 first_path, int steps, const u64* schedule, const T* constants,
                            const T* clock, T* dW, T* area, const T* table, const T* colours,
                            T* rows, const int* shape, const u64* fine_stages,
                            const u64* coarse_stages, const u64* report_stages) {
  const CompiledModel<R> model{shape[0],  shape[1],    shape[2],      shape[3],
                               shape[4],  shape[5],    shape[6],      shape[7],
                               shape[8],  shape[9],    shape[10],     shape[11],
                               shape[12], fine_stages, coarse_stages, report_stages};
  walk(at, model, reinterpret_cast<R*>(rows),
       Window<T>{count, carried, fine, coarse, paths, first_path, steps,
                 reinterpret_cast<const Turn*>(schedule), constants, clock, dW, area, table,
                 colours});
}

}  // namespace
}  // namespace levygpu
