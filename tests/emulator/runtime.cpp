// The emulated devices' memory, and their threads. One launch runs at a time, a thread at a time.
#include "runtime.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <vector>

#include "counting.h"

struct Region {
  u64 start, size;
  s32 device, writable;

  bool holds(u64 address, int bytes) const {
    return address >= start && address - start + bytes <= size;
  }
};

using Entry = void (*)(const u64* arguments);

namespace {

constexpr int kSharedBytes = 256 * 1024, kMostThreads = 1024, kWarp = 32;
constexpr int kStackBytes = 64 * 1024 + 320;  // uneven, so that stacks share no cache set
constexpr int kAnyDevice = -1;

// Never destroyed: CuPy frees memory while Python shuts down.
std::mutex& lock = *new std::mutex;
std::map<u64, Region>& regions = *new std::map<u64, Region>;
u64 live_bytes, peak_bytes;

enum State { kRunning, kAtWarpBarrier, kAtBlockBarrier, kDone };

struct Launch {
  Entry entry;
  const u64* arguments;
  int device;
  bool confined;              // to the regions that are in `known` from the start
  std::vector<Region> known;  // the latest one used comes first
  u64 stack_top;
  int current;
  jmp_buf abandon;
  char message[200];
} launched;

void *scheduler, *contexts[kMostThreads];  // stack pointers
State states[kMostThreads];
u32 offered[kMostThreads], coordinates[kMostThreads][3];
alignas(64) char stacks[kMostThreads][kStackBytes];

const Region* region_at(u64 address) {
  auto after = regions.upper_bound(address);
  return after == regions.begin() ? nullptr : &(--after)->second;
}

void select_thread(int index) {
  launched.current = index;
  thread.lane = index % kWarp;
  std::copy_n(coordinates[index], 3, thread.tid);
}

// swapcontext would make a system call each time, and a reduction switches millions of times.
constexpr int kSavedRegisters = 6;
__attribute__((naked, noipa)) void switch_stack(void** /*leaving*/, void* /*resuming*/) {
  asm(R"(
      .irp saved, rbx, rbp, r12, r13, r14, r15
      push %\saved
      .endr
      mov %rsp, (%rdi)
      mov %rsi, %rsp
      .irp saved, r15, r14, r13, r12, rbp, rbx
      pop %\saved
      .endr
      ret)");
}

void pause_as(State state) {
  states[launched.current] = state;
  switch_stack(&contexts[launched.current], scheduler);
}

void thread_main() {
  launched.entry(launched.arguments);
  pause_as(kDone);
}

// Each thread has a stack of its own, and runs until it must wait for others.
void run_waiting_block(int threads) {
  std::fill(states, states + kMostThreads, kDone);
  for (int t = 0; t < threads; ++t) {
    // As if it had left by switch_stack, just before a call of thread_main.
    void** top = reinterpret_cast<void**>(stacks[t] + kStackBytes);
    top[-2] = reinterpret_cast<void*>(thread_main);
    contexts[t] = top - 2 - kSavedRegisters;
    states[t] = kRunning;
  }
  while (std::count(states, states + threads, kDone) < threads) {
    for (State* warp = states; warp < states + threads; warp += kWarp) {
      while (std::count(warp, warp + kWarp, kRunning)) {
        for (int t = int(warp - states); t < warp - states + kWarp; ++t) {
          if (states[t] != kRunning) continue;
          select_thread(t);
          launched.stack_top = u64(stacks[t] + kStackBytes);
          switch_stack(&scheduler, contexts[t]);
        }
        std::replace(warp, warp + kWarp, kAtWarpBarrier, kRunning);
      }
    }
    std::replace(states, states + threads, kAtBlockBarrier, kRunning);
  }
}

// Backwards, so that a kernel which counts on the order of its threads fails.
void run_grid(bool waits) {
  const int threads = thread.ntid[0] * thread.ntid[1] * thread.ntid[2];
  for (u32 t = 0, across = thread.ntid[0], down = thread.ntid[1]; t < threads; ++t) {
    const u32 own[] = {t % across, t / across % down, t / across / down};
    std::copy_n(own, 3, coordinates[t]);
  }
  for (u64 block = u64(thread.nctaid[0]) * thread.nctaid[1] * thread.nctaid[2]; block--;) {
    thread.ctaid[0] = block % thread.nctaid[0];
    thread.ctaid[1] = block / thread.nctaid[0] % thread.nctaid[1];
    thread.ctaid[2] = block / thread.nctaid[0] / thread.nctaid[1];
    counting::start_block();
    if (waits) {
      run_waiting_block(threads);
      continue;
    }
    for (int t = threads; t--;) {
      select_thread(t);
      launched.entry(launched.arguments);
    }
  }
}

// It faults unless the kernel may touch these bytes.
void check_allowed(u64 address, int size, bool writes) {
  if (address & (size - 1)) fault("misaligned access", address, size);
  for (Region& region : launched.known) {
    if (region.holds(address, size) && (region.writable || !writes)) {
      if (&region != launched.known.data()) std::swap(region, launched.known[0]);
      return;
    }
  }
  const Region* region = region_at(address);
  if (!region || !region->holds(address, size)) fault("outside every allocation", address, size);
  if (region->device != kAnyDevice) {
    if (region->device != launched.device) fault("memory of another device", address, size);
    if (launched.confined) fault("outside the arguments, or a write to a const", address, size);
  }
  launched.known.push_back(*region);
}

u64 global_access(const void* site, u64 address, int size, bool writes) {
  check_allowed(address, size, writes);
  if (is_counting) {
    counting::global_access(launched.current, site, region_at(address)->start, address, writes);
  }
  return address;
}

}  // namespace

extern "C" {

bool is_counting;
Thread thread;
alignas(64) u8 shared_memory[kSharedBytes];

void* allocate(u64 size, int device, int fills) {
  void* start = aligned_alloc(256, (size + 511) / 256 * 256);
  if (!start) return nullptr;
  if (fills) memset(start, 0x7B, size);  // a huge number in every type, which shows if unwritten
  std::lock_guard guard(lock);
  regions[u64(start)] = {u64(start), size, device, true};
  peak_bytes = std::max(peak_bytes, live_bytes += size);
  return start;
}

int release(void* start) {
  std::lock_guard guard(lock);
  if (auto found = regions.find(u64(start)); found != regions.end()) {
    live_bytes -= found->second.size;
    regions.erase(found);
  }
  free(start);
  return 0;
}

int do_nothing() { return 0; }

u64 bytes_allocated() { return live_bytes; }

// The most that was allocated at once since the last call, beyond what still is.
u64 take_peak_bytes() {
  std::lock_guard guard(lock);
  const u64 beyond = peak_bytes - live_bytes;
  peak_bytes = live_bytes;
  return beyond;
}

// Negative unless the bytes lie within one allocation.
int device_of(u64 address, u64 size) {
  std::lock_guard guard(lock);
  const Region* region = region_at(address);
  return region && address - region->start + size <= region->size ? region->device : -1;
}

void note_global(const void* start, u64 size) {
  std::lock_guard guard(lock);
  regions[u64(start)] = {u64(start), size, kAnyDevice, true};
}

// `shape` is the grid and then the block. Given `allowed`, the kernel may touch no other
// allocation. It gives null, or what went wrong.
const char* launch(Entry entry, const u64* arguments, const u32* shape, bool waits, int device,
                   const Region* allowed, int count) {
  std::lock_guard guard(lock);
  std::copy(shape, shape + 3, thread.nctaid);
  std::copy(shape + 3, shape + 6, thread.ntid);
  launched.entry = entry;
  launched.arguments = arguments;
  launched.device = device;
  launched.confined = allowed;
  launched.known.assign(allowed, allowed + count);
  launched.stack_top = u64(__builtin_frame_address(0));
  if (_setjmp(launched.abandon)) return launched.message;
  counting::start_launch();
  run_grid(waits);
  return nullptr;
}

void fault(const char* what, u64 address, int size) {
  snprintf(launched.message, sizeof launched.message, "%s (%d bytes at %#lx; block %u, thread %u)",
           what, size, address, thread.ctaid[0], thread.tid[0]);
  _longjmp(launched.abandon, 1);
}

u64 checked_global(u64 address, int size, bool writes) {
  return global_access(__builtin_return_address(0), address, size, writes);
}

u64 checked_shared(u32 offset, int size, bool) {
  if (offset & (size - 1) || offset > kSharedBytes - size) fault("bad shared access", offset, size);
  if (is_counting) {
    counting::shared_access(launched.current, __builtin_return_address(0), offset, size);
  }
  return u64(shared_memory + offset);
}

u64 checked_generic(u64 address, int size, bool writes) {
  const bool local = u64(__builtin_frame_address(0)) <= address && address < launched.stack_top;
  if (local || address - u64(shared_memory) < kSharedBytes) return address;
  return global_access(__builtin_return_address(0), address, size, writes);
}

void count_stretch(u32 instructions, u32 float64, u32 slow) {
  counting::stretch(launched.current, __builtin_return_address(0), instructions, float64, slow);
}

void wait_for_block() { pause_as(kAtBlockBarrier); }
void wait_for_warp() { pause_as(kAtWarpBarrier); }

u32 exchange(u32 value, int lane) {
  offered[launched.current] = value;
  wait_for_warp();
  value = offered[launched.current - thread.lane + lane];
  wait_for_warp();
  return value;
}

u32 ballot(bool vote) {
  offered[launched.current] = vote;
  wait_for_warp();
  u32 votes = 0;
  for (int lane = 0, first = launched.current - thread.lane; lane < kWarp; ++lane) {
    if (states[first + lane] != kDone) votes |= offered[first + lane] << lane;
  }
  wait_for_warp();
  return votes;
}

u32 active_lanes() {
  static const void* calls[kMostThreads];
  const void* own = calls[launched.current] = __builtin_return_address(0);
  wait_for_warp();
  u32 lanes = 0;
  for (int lane = 0, first = launched.current - thread.lane; lane < kWarp; ++lane) {
    lanes |= u32(calls[first + lane] == own) << lane;
  }
  wait_for_warp();
  calls[launched.current] = nullptr;
  return lanes;
}

int source_lane(Shuffle kind, u32 argument, u32 segments) {
  const int lane = thread.lane, by = argument & 31, fixed = segments >> 8 & 31;
  const int first = lane & fixed, limit = first | (segments & 31 & ~fixed);
  if (kind == Shuffle::up) return lane - by >= limit ? lane - by : -1;
  const int from = kind == Shuffle::down   ? lane + by
                   : kind == Shuffle::bfly ? lane ^ by
                                           : first | (by & ~fixed);
  return from <= limit ? from : -1;
}

}  // extern "C"
