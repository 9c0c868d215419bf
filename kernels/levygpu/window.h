// The arguments of one launch of a model's time loop, which is a stretch of steps for some paths.
//
// They are spelt here alone. The struct and both entry points are made from this list, and
// levygpu/_base/resources.py reads from it the order in which Python passes them.
#pragma once

#include "groups.h"
#include "sobol.h"

// clang-format off
#define LEVYGPU_WINDOW(VALUE, READ, WRITTEN, T)                                                    \
  WRITTEN(T, carried)     /* (rows, count) */                                                      \
  READ(T, start)          /* null, or what every path carries in place of that */                  \
  WRITTEN(T, fine)        /* (saved times, paths, n). On a GPU it also takes the reports. */       \
  WRITTEN(T, coarse)                                                                               \
  WRITTEN(double, sums)   /* of the reports */                                                     \
  VALUE(i64, paths)                                                                                \
  VALUE(i64, first_path)                                                                           \
  VALUE(u64, key)                                                                                  \
  VALUE(u64, first_index) /* that of the first step's first path */                                \
  VALUE(int, steps)                                                                                \
  VALUE(int, slots)                                                                                \
  VALUE(int, is_last)     /* then nothing need be carried on */                                    \
  READ(int, turns)        /* a Turn for each step */                                               \
  READ(T, constants)                                                                               \
  READ(T, clock)          /* for each step: a Step, what programs read, a skeleton's weights */    \
  WRITTEN(T, dW)          /* (steps, count, ...): the noise that is given or kept, or null */      \
  WRITTEN(T, area)                                                                                 \
  READ(T, quantiles)      /* these five are the Tables */                                          \
  READ(T, radii)                                                                                   \
  READ(T, rule)                                                                                    \
  READ(T, colours)                                                                                 \
  READ(int, pairs)                                                                                 \
  WRITTEN(T, held)        /* a skeleton's rows between windows, or null */                         \
  READ(int, coordinates)  /* its row for each step */                                              \
  READ(int, digits)       /* these two are as in Points */                                         \
  READ(int, seeds)                                                                                 \
  READ(int, wanted)       /* as in cpu/points.h */

#define LEVYGPU_VALUE_FIELD(type, name) type name;
#define LEVYGPU_READ_FIELD(type, name) const type* name;
#define LEVYGPU_WRITTEN_FIELD(type, name) type* name;
#define LEVYGPU_VALUE_PARAMETER(type, name) , type name
#define LEVYGPU_READ_PARAMETER(type, name) , const type* __restrict__ name
#define LEVYGPU_WRITTEN_PARAMETER(type, name) , type* name
#define LEVYGPU_ARGUMENT(type, name) , name

// An entry point's parameters, and the Window that they make.
#define LEVYGPU_WINDOW_PARAMETERS(T) i64 count \
  LEVYGPU_WINDOW(LEVYGPU_VALUE_PARAMETER, LEVYGPU_READ_PARAMETER, LEVYGPU_WRITTEN_PARAMETER, T)
#define LEVYGPU_WINDOW_OF_PARAMETERS(T) \
  Window<T>{count LEVYGPU_WINDOW(LEVYGPU_ARGUMENT, LEVYGPU_ARGUMENT, LEVYGPU_ARGUMENT, T)}
// clang-format on

namespace levygpu {

// One step's entry in the schedule.
struct alignas(8) Turn {
  int slot;        // where to save after it, or -1
  int coarse_row;  // the clock's row for the coarse step that ends with it, or -1
};

template <class T>
struct Window {
  i64 count;  // of the run's paths
  LEVYGPU_WINDOW(LEVYGPU_VALUE_FIELD, LEVYGPU_READ_FIELD, LEVYGPU_WRITTEN_FIELD, T)

  LEVYGPU_FN const Turn& turn(u32 k) const { return reinterpret_cast<const Turn*>(turns)[k]; }

  LEVYGPU_FN Tables<T> tables() const { return {quantiles, radii, rule, colours, pairs}; }

  LEVYGPU_FN Points points(u64 index, const void* made) const {
    return {reinterpret_cast<const u32*>(digits), reinterpret_cast<const u32*>(seeds),
            index % (u64(1) << kPathBits), made};
  }
};

}  // namespace levygpu
