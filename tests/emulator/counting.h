// What each warp would ask of a multiprocessor. runtime.cpp includes this.
//
// Threads run one at a time here, so a warp is put together afterwards: its threads take an
// instruction together when each comes to it for the same time. That holds on a card too, except
// that a rare branch inside a loop is there taken on different turns, and so costs more.
#include <array>
#include <map>
#include <unordered_map>
#include <unordered_set>

namespace counting {

constexpr u64 kLineBytes = 128, kSectorBytes = 32, kBanks = 32, kWarpThreads = 32;

struct Allocation {
  u64 start, loaded_lines, stored_lines, bytes;
};

struct Counts {
  u64 instructions, float64_instructions, slow_instructions, shared_turns;
} counts;

using Key = std::array<u64, 3>;

struct Hash {
  u64 operator()(const Key& key) const {
    return (key[0] * 0x9E3779B97F4A7C15 + key[1]) * 0xD6E8FEB86659FD93 + key[2];
  }
};

std::map<u64, Allocation> allocations;
std::unordered_map<Key, u64, Hash> visits, conflicts;  // within the block
std::unordered_set<Key, Hash> touched;                 // within the block
std::unordered_set<u64> sectors;                       // within the launch

void start_block() {
  if (is_counting) visits.clear(), conflicts.clear(), touched.clear();
}

void start_launch() {
  if (is_counting) sectors.clear();
}

// One warp's execution of the instruction at `site`. The last entry is left for the caller.
Key visit(int thread, const void* site) {
  const u64 times = visits[{u64(site), u64(thread), 0}]++;
  return {u64(site), times * kWarpThreads + thread / kWarpThreads, 0};
}

bool is_first_to_touch(Key execution, u64 what) {
  execution[2] = what;
  return touched.insert(execution).second;
}

void global_access(int thread, const void* site, u64 start, u64 address, bool writes) {
  Allocation& own = allocations[start];
  own.start = start;
  (writes ? own.stored_lines : own.loaded_lines) +=
      is_first_to_touch(visit(thread, site), address / kLineBytes);
  own.bytes += kSectorBytes * sectors.insert(address / kSectorBytes * 2 + writes).second;
}

// A bank serves one word a turn, to any number of threads.
void shared_access(int thread, const void* site, u64 offset, int size) {
  const Key execution = visit(thread, site);
  for (u64 word = offset / 4; word <= (offset + size - 1) / 4; ++word) {
    if (!is_first_to_touch(execution, word)) continue;
    const u64 in_bank = ++conflicts[{execution[0], execution[1], 1 + word % kBanks}];
    if (in_bank > conflicts[execution]) ++conflicts[execution], ++counts.shared_turns;
  }
}

void stretch(int thread, const void* site, u32 instructions, u32 float64, u32 slow) {
  if (!is_first_to_touch(visit(thread, site), 0)) return;
  counts.instructions += instructions;
  counts.float64_instructions += float64;
  counts.slow_instructions += slow;
}

}  // namespace counting

extern "C" {

void start_counting() {
  counting::counts = {};
  counting::allocations.clear();
  is_counting = true;
}

// It gives the number of allocations that were touched.
int stop_counting(counting::Counts* counts) {
  is_counting = false;
  *counts = counting::counts;
  return int(counting::allocations.size());
}

void counted_allocations(counting::Allocation* each) {
  for (const auto& [start, allocation] : counting::allocations) *each++ = allocation;
}

}  // extern "C"
