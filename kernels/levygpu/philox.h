// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and how its counter is laid out.
#pragma once

#include "lane.h"

namespace levygpu {

// 64 random bits.
template <class R>
struct Draw {
  Word<R> high, low;
};

template <class R>
struct Block {
  Draw<R> first, second;
};

template <class R>
LEVYGPU_HOT Block<R> philox(u64 key, Word<R> c0, Word<R> c1, Word<R> c2, Word<R> c3) {
  u32 key0 = u32(key), key1 = u32(key >> 32);
  LEVYGPU_FLATTEN
  for (int round = 0; round < 10; ++round) {
    Word<R> high0, low0, high1, low1;
    multiply_wide(c0, 0xD2511F53u, high0, low0);
    multiply_wide(c2, 0xCD9E8D57u, high1, low1);
    c0 = high1 ^ c1 ^ Word<R>(key0);
    c2 = high0 ^ c3 ^ Word<R>(key1);
    c1 = low1;
    c3 = low0;
    key0 += 0x9E3779B9u;
    key1 += 0xBB67AE85u;
  }
  return {{c0, c1}, {c2, c3}};
}

// What a block is drawn for. The counter is (index low, index high, slot, purpose + 256 level), so
// every draw has an address and none depends on how many were made before it.
enum class Purpose : u32 {
  wiener = 0,
  quantile = 1,
  expansion = 2,
  poisson = 3,
  summands = 4,
  series = 5,
  series_tail = 6,
  space_time = 7,
  wishart = 8,
  chi_square = 9,
  bridge = 10,
};

// The random blocks of consecutive elements, one element a lane.
template <class R>
class Stream {
 public:
  LEVYGPU_FN Stream(u64 key, u64 first_index) : key_(key) { count_from(first_index, low_, high_); }

  LEVYGPU_FN Block<R> block(Purpose purpose, u32 slot, u32 level = 0) const {
    return block_of(low_, high_, Word<R>(slot), purpose, level);
  }

  // Of any elements and slots.
  LEVYGPU_FN Block<R> block_of(Word<R> low, Word<R> high, Word<R> slot, Purpose purpose,
                               u32 level) const {
    return philox<R>(key_, low, high, slot, Word<R>(u32(purpose) + 256 * level));
  }

  // The low word. A lane of 64 bits holds the high one above it.
  LEVYGPU_FN const Word<R>& index() const { return low_; }

 private:
  u64 key_;
  Word<R> low_, high_;
};

// For callers that are not worth a copy of Philox.
template <class R>
LEVYGPU_SHARED Block<R> draw_block(const Stream<R>& stream, Purpose purpose, u32 slot,
                                   u32 level = 0) {
  return stream.block(purpose, slot, level);
}

// One draw for each element: elements 2 n and 2 n + 1 share the block of index n.
template <class R>
struct HalfBlocks {
  static LEVYGPU_FN Draw<R> draw(u64 key, u64 index, Purpose purpose) {
    const Block<R> block = Stream<R>(key, index / 2).block(purpose, 0);
    return index % 2 ? block.second : block.first;
  }
};

}  // namespace levygpu
