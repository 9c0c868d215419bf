// levygpu/paths.h on a CPU, where a model's programs are machine code from
// levygpu/_programs/jit.py.
#pragma once

#include "../levygpu/paths.h"
#include "../levygpu/units.h"
#include "points.h"

namespace levygpu {
namespace {

constexpr double kRoomInAUnit = 0x1p100;  // the fourth power of so many units can still be summed

// What the time loop knows of a model. levygpu/_loops/launchers.py reads these names.
struct Shape {
  int n;                // the coordinates that are saved
  int reports;          // the first rows, which are summed instead
  int carried;          // rows that last from step to step
  int first_noise_row;  // that of dW
  int dim;
  int pairs;  // whose areas the programs read
  int groups;
  int clock_width;
  int draws;  // or else the noise is given
  int colouring;
  int coupled;
  int keeps_noise;
  int uniforms;
  int roots;
  int depth;      // of a skeleton's bridge, or 0 without Sobol points
  int on_points;  // the noises whose skeleton the loop draws
  int first_live_row;
  int live_rows;
  int first_tilt_row;   // of the drifts that are added to the standard noises, or 0 for none
  int first_root_word;  // in the fast stream
  int plane_terms;      // of the polynomial, if two standard noises and their area are all that it
                        // draws
  int made_rows;        // that hold a pack's Sobol coordinates, for the fast stream on a CPU
};

template <class R, bool Fast>
struct CompiledModel : Shape {
  using T = Scalar<R>;
  using Stage = void (*)(R* rows, const T* constants, const T* clock, int paths);

  static constexpr bool fast = Fast, hoists = true;

  const u64 *fine_stages, *coarse_stages, *report_stages;  // each list ends with a zero
  const int* group_numbers;
  R* scratch;

  template <class Drawing>
  LEVYGPU_FN void draw_areas(const Drawing& drawing) const {
    ListedGroup group{group_numbers};
    for (int k = 0; k < groups; ++k) {
      drawing.draw(group, scratch);
      group.numbers += kGroupHeader + group[kSize] + 2 * group[kWanted];
    }
  }

  LEVYGPU_FN void fine(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(fine_stages, at, rows, constants, clock);
  }

  LEVYGPU_FN void coarse(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(coarse_stages, at, rows, constants, clock);
  }

  LEVYGPU_FN void report(Span<R> at, R* rows, const T* constants, const T* clock) const {
    run(report_stages, at, rows, constants, clock);
  }

  // A column has a shift, which is its first sample, and a unit. Then for each of four powers of
  // the shifted samples, in that unit, it has a sum for each scrambling.
  static LEVYGPU_FN void tally(Span<R> at, const R& value, const Window<T>& window, i64 column) {
    double* sums = window.sums + column * (2 + 4 * kScramblings);
    const T* lanes = reinterpret_cast<const T*>(&value);
    if (at.first == 0) sums[0] = lanes[0], sums[1] = unit_for(0.0);
    const R change = value - R(T(sums[0]));
    const R most = R(T(kRoomInAUnit * sums[1]));
    if (any(change > most) || any(R(0) - change > most)) widen_unit(sums, lanes, at.size);
    for (int first = 0; first < at.size; first += kScramblings) {
      double* own = sums + 2 + (at.first + first) % kScramblings;
      const int left = at.size - first;
      if (left >= kScramblings) {
        add_powers(own, lanes + first, sums[0], 1 / sums[1], kScramblings);  // unrolled
      } else {
        add_powers(own, lanes + first, sums[0], 1 / sums[1], left);
      }
    }
  }

  static LEVYGPU_FN void widen_unit(double* sums, const T* values, int count) {
    double largest = sums[1];
    for (int l = 0; l < count; ++l) largest = larger_size(largest, values[l] - sums[0]);
    const double unit = unit_for(largest), ratio = sums[1] / unit;
    double factor = 1;
    for (int power = 0; power < 4; ++power) {
      factor *= ratio;
      for (int k = 0; k < kScramblings; ++k) sums[2 + power * kScramblings + k] *= factor;
    }
    sums[1] = unit;
  }

  static LEVYGPU_FN void add_powers(double* __restrict sums, const T* __restrict values,
                                    double shift, double scale, int count) {
    for (int l = 0; l < count; ++l) {
      const double x = (values[l] - shift) * scale, square = x * x;
      sums[l] += x;
      sums[l + kScramblings] += square;
      sums[l + 2 * kScramblings] += x * square;
      sums[l + 3 * kScramblings] += square * square;
    }
  }

  static LEVYGPU_FN void run(const u64* stages, Span<R> at, R* rows, const T* constants,
                             const T* clock) {
    for (; *stages; ++stages) reinterpret_cast<Stage>(*stages)(rows, constants, clock, at.size);
  }
};

// `scratch` is aligned for a pack, and has room for a Room, with its coordinates first and any
// group's scratch last. The groups' numbers follow the shape's.
template <class R, class T, bool Fast = false>
LEVYGPU_FN void model_paths(Span<R> at, LEVYGPU_WINDOW_PARAMETERS(T), T* scratch,
                            const int* numbers, const u64* fine_stages, const u64* coarse_stages,
                            const u64* report_stages) {
  const Window<T> window = LEVYGPU_WINDOW_OF_PARAMETERS(T);
  const Shape& shape = *reinterpret_cast<const Shape*>(numbers);
  Room<R> room{reinterpret_cast<R*>(scratch) + shape.made_rows};
  room.made = reinterpret_cast<Single<R>*>(scratch);
  if (Fast && wanted) {
    const Points points = window.points(first_index + u64(at.first), nullptr);
    ShortPoints<Single<R>>::make(points, wanted, room.made);
  }
  room.held = room.rows + shape.first_noise_row + shape.dim + shape.pairs;
  room.standard = room.held + held_rows(shape);
  room.scratch = room.standard + shape.dim;
  const CompiledModel<R, Fast> model{
      shape,       fine_stages, coarse_stages, report_stages, numbers + sizeof(Shape) / sizeof(int),
      room.scratch};
  walk(at, model, room, window);
}

template <class R, class T>
constexpr auto fast_model_paths = &model_paths<R, T, true>;

}  // namespace
}  // namespace levygpu
