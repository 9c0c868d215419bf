// A column's running sums on a GPU. levygpu/_loops/device_sums.py reads them.
#pragma once

#include "../levygpu/units.h"
#include "launch.cuh"

// A shift and a unit. Then, of the shifted samples in that unit, the sum for each scrambling and
// the sums of the second to fourth powers. Last, how many are not finite, and how many there are.
enum Total : int {
  kShift,
  kUnit,
  kFirstPowers,
  kSquares = kFirstPowers + kScramblings,
  kLost = kSquares + 3,
  kCount,
  kTotals
};
