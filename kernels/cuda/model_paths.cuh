// The entry point for a model. levygpu/_loops/launchers.py replaces the declaration of Model.
#pragma once

#include "../levygpu/paths.h"
#include "launch.cuh"
#include "lean.cuh"

struct OnGpu {
  LEVYGPU_FN static void tally(Span<Real> at, Real value, const Window<Real>& window, i64 column) {
    window.fine[column * window.count + at.first] = value;
  }
};

struct Model;

LEVYGPU_FITTING(Model::blocks)
paths_kernel(i64 count, Real* carried, const Real* __restrict__ start, Real* fine, Real* coarse,
             double* sums, i64 paths, i64 first_path, u64 key, u64 first_index, int steps,
             int slots, int is_last, const int* __restrict__ schedule,
             const Real* __restrict__ constants, const Real* __restrict__ clock, Real* dW,
             Real* area, const Real* __restrict__ quantiles, const Real* __restrict__ radii,
             const Real* __restrict__ rule, const Real* __restrict__ colours,
             const int* __restrict__ pairs, Real* held, const int* __restrict__ coordinates,
             const int* __restrict__ digits, const int* __restrict__ seeds,
             const int* /* wanted */) {
  const Window<Real> window{count,
                            carried,
                            start,
                            fine,
                            coarse,
                            sums,
                            paths,
                            first_path,
                            key,
                            first_index,
                            steps,
                            slots,
                            is_last,
                            reinterpret_cast<const Turn*>(schedule),
                            constants,
                            clock,
                            dW,
                            area,
                            {quantiles, radii, rule, colours, pairs},
                            held,
                            coordinates,
                            reinterpret_cast<const u32*>(digits),
                            reinterpret_cast<const u32*>(seeds)};
  // A few noises' skeleton waits in shared memory, to spare registers. An odd width keeps a
  // warp's threads in different banks.
  constexpr int width = held_rows(Model{}) | 1;
  constexpr bool shares = Model::on_points && Model::on_points <= 4;
  __shared__ Real shared[shares ? kBlockThreads * width : 1];
  LEVYGPU_FOR_EACH(Real, at, count) {
    Real rows[Model::first_noise_row + Model::dim + Model::pairs], own[width];
    Real* holding = shares ? shared + threadIdx.x * width : own;
    Real standard[Model::dim], scratch[Model::dim];
    walk(at, Model{}, Room<Real>{rows, holding, standard, scratch}, window);
  }
}
