// Sizes that the kernels and the Python code must agree on. Python reads them from this file.
#pragma once

namespace levygpu {

// Up to this dimension a sample lives in one lane's registers. wide.h takes over above it.
constexpr int kSmallDim = 6;
// For the series, a CPU keeps the sums in its level-1 cache, which holds more.
constexpr int kSmallDimOnCpu = 16;
// A GPU keeps them in a thread's registers, and with one more noise would spill.
constexpr int kSmallDimOnGpu = 10;
// Above that a few threads share a sample, and up to this dimension they fit one block.
constexpr int kTiledDim = 120;
// The vector registers that the CPU works on side by side.
constexpr int kPackRegisters = 4;
// A step's draws have the index step * 2^kPathBits + path.
constexpr int kPathBits = 36;
// Consecutive paths take turns among so many scramblings of the Sobol points.
constexpr int kScramblings = 16;
// The threads in a block on a GPU.
constexpr int kBlockThreads = 128;
// The paths whose reports one such block sums.
constexpr int kChunkPaths = 4096;

}  // namespace levygpu
