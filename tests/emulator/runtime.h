// What translated PTX calls. It includes no header, since hundreds of modules are compiled with it.
#pragma once

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned;
using u64 = unsigned long;
using u128 = unsigned __int128;
using s8 = signed char;
using s16 = short;
using s32 = int;
using s64 = long;
using s128 = __int128;
using f32 = float;
using f64 = double;
using pred = bool;

struct Thread {
  u32 tid[3], ntid[3], ctaid[3], nctaid[3], lane;
};
enum class Shuffle { up, down, bfly, idx };

extern "C" {
extern Thread thread;
extern u8 shared_memory[];
extern bool is_counting;

// Ends the launch, which then reports it.
[[noreturn]] void fault(const char* what, u64 address, int size);
// Each gives the host's address, if the access is aligned and within bounds.
u64 checked_global(u64 address, int size, bool writes);
u64 checked_shared(u32 offset, int size, bool writes);
u64 checked_generic(u64 address, int size, bool writes);
void note_global(const void* start, u64 size);
// Counts a stretch of instructions that has no branch.
void count_stretch(u32 instructions, u32 float64, u32 slow);

void wait_for_block();
void wait_for_warp();
u32 active_lanes();  // those that come to the same call, while the others end or wait elsewhere
u32 ballot(bool vote);
u32 exchange(u32 value, int lane);
int source_lane(Shuffle kind, u32 argument, u32 segments);  // -1 if it is out of range
}

#define INLINE static inline __attribute__((always_inline))

INLINE f32 as_f32(u32 bits) { return __builtin_bit_cast(f32, bits); }
INLINE f64 as_f64(u64 bits) { return __builtin_bit_cast(f64, bits); }
INLINE u32 bits_of(f32 x) { return __builtin_bit_cast(u32, x); }
INLINE u64 bits_of(f64 x) { return __builtin_bit_cast(u64, x); }
INLINE f32 fused(f32 a, f32 b, f32 c) { return __builtin_fmaf(a, b, c); }
INLINE f64 fused(f64 a, f64 b, f64 c) { return __builtin_fma(a, b, c); }

static __attribute__((noinline)) f32 flushed(f32 x) {
  return bits_of(x) & 0x7F800000 ? x : as_f32(bits_of(x) & 0x80000000);
}

template <class T>
INLINE T saturated(T x) {
  return x > 1 ? 1 : x > 0 ? x : 0;
}

template <class T>
static T clamped(f64 x) {
  constexpr T least = T(-1) < 0 ? T(T(1) << (8 * sizeof(T) - 1)) : T(0), most = T(~least);
  return x != x ? T(0) : x <= f64(least) ? least : x >= f64(most) ? most : T(x);
}

template <class T>
INLINE T shl(T x, u32 by) {
  return by < 8 * sizeof x ? T(u64(x) << by) : T(0);
}

template <class T>
INLINE T shr(T x, u32 by) {
  return by < 8 * sizeof x ? T(x >> by) : T(x < 0 ? -1 : 0);
}

template <class T>
static u32 leading_zeros(T x) {
  return (x ? __builtin_clzl(x) : 64) - (64 - 8 * sizeof x);
}

template <class T>
inline T reversed_bits(T x) {
  T result = 0;
  for (unsigned k = 0; k < 8 * sizeof x; ++k) result = T(result << 1) | (x >> k & 1);
  return result;
}

template <class T>
static T extract_bits(T x, u32 first, u32 count) {
  constexpr u32 width = 8 * sizeof x;
  const u32 spare = count < width ? width - count : 0;
  return count ? shr(shl(shr(x, first), spare), spare) : T(0);
}

template <class T>
static T insert_bits(T field, T base, u8 first, u8 count) {
  const T mask = shl(T(shl(T(1), count) - 1), first);
  return (base & ~mask) | (shl(field, first) & mask);
}

static u32 permute_bytes(u32 low, u32 high, u32 selectors) {
  u32 result = 0;
  for (int k = 0; k < 4; ++k, selectors >>= 4) {
    const s8 byte = s8((u64(high) << 32 | low) >> 8 * (selectors & 7));
    result |= u32(u8(selectors & 8 ? byte >> 7 : byte)) << 8 * k;
  }
  return result;
}

// The rounding modes of x86's control register.
enum RoundingMode : u32 { kDownward = 1, kUpward = 2, kTowardZero = 3 };

struct Rounding {
  const u32 before = __builtin_ia32_stmxcsr();
  explicit Rounding(RoundingMode mode) { __builtin_ia32_ldmxcsr(before | mode << 13); }
  ~Rounding() { __builtin_ia32_ldmxcsr(before); }
};
