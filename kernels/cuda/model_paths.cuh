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

// From sm_100 on a constant takes a register, so even a small model has too few to hoist doubles.
constexpr bool kMayHoist = kArchitecture < 1000 || !kDouble<Real>;

struct Model;

LEVYGPU_FITTING(Model::blocks)
paths_kernel(LEVYGPU_WINDOW_PARAMETERS(Real)) {
  const Window<Real> window = LEVYGPU_WINDOW_OF_PARAMETERS(Real);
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
