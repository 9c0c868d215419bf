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

// Where a batch starts among the columns, the parts and the samples of all that are summed
// together. A part is one chunk of one column. After the last batch comes one that starts at the
// end.
struct Batch {
  i64 column, part, sample, paths;

  LEVYGPU_FN i64 chunks() const { return (paths + kChunkPaths - 1) / kChunkPaths; }
};

// The batch that has this column, or this part.
template <i64 Batch::* First>
LEVYGPU_FN Batch batch_with(i64 number, const i64* table) {
  const Batch* batch = reinterpret_cast<const Batch*>(table);
  while (batch[1].*First <= number) ++batch;
  return *batch;
}
