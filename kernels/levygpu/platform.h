// Every difference between NVRTC, nvcc and host compilers. NVRTC has no standard headers.
#pragma once

// LEVYGPU_SHARED marks a function that is large and has many callers, and LEVYGPU_RARE one that few
// samples need. LEVYGPU_UNROLL is for loops over coordinates, whose number a GPU knows at compile
// time; LEVYGPU_FLATTEN for fixed counts.
#if defined(__CUDACC__)
#define LEVYGPU_FN __device__ __forceinline__
#define LEVYGPU_SHARED LEVYGPU_FN
#define LEVYGPU_RARE static __device__ __noinline__
#define LEVYGPU_LAMBDA
#define LEVYGPU_UNROLL _Pragma("unroll")
#define LEVYGPU_FLATTEN _Pragma("unroll")
#define LEVYGPU_ROLLED _Pragma("unroll 1")
#else
#include <math.h>
#include <string.h>
// Inlined or static, so that the linker cannot swap in a copy built for another instruction set.
#define LEVYGPU_FN inline __attribute__((always_inline))
#define LEVYGPU_SHARED static __attribute__((noinline))
#define LEVYGPU_RARE LEVYGPU_SHARED
#define LEVYGPU_LAMBDA __attribute__((always_inline))
#define LEVYGPU_UNROLL
#define LEVYGPU_FLATTEN _Pragma("GCC unroll 32")
#define LEVYGPU_ROLLED
#endif

// A large function that is worth a copy in each caller, except in a build that few will run. Calls
// cost a fifth of the speed, and spare more than half of the compiler's time.
#if defined(LEVYGPU_FALLBACK)
#define LEVYGPU_HOT LEVYGPU_SHARED
#else
#define LEVYGPU_HOT LEVYGPU_FN
#endif

namespace levygpu {

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

// A GPU unrolls a few turns, which keeps their arrays in registers. Many would be slow to compile.
template <int Few, class Body>
LEVYGPU_FN void for_each(int count, const Body& body) {
#if defined(__CUDACC__)
  if (count <= Few) {
    LEVYGPU_UNROLL
    for (int k = 0; k < count; ++k) body(k);
    return;
  }
#endif
  LEVYGPU_ROLLED
  for (int k = 0; k < count; ++k) body(k);
}

// A large argument of a rare function. Its address would send it to a GPU thread's stack.
#if defined(__CUDACC__)
template <class T>
using Passed = T;
#else
template <class T>
using Passed = const T&;
#endif

LEVYGPU_FN bool rarely(bool is_so) { return __builtin_expect(is_so, false); }

#if defined(__CUDACC__)
LEVYGPU_FN u64 bits_of(double x) { return u64(__double_as_longlong(x)); }
LEVYGPU_FN u32 bits_of(float x) { return __float_as_uint(x); }
LEVYGPU_FN double from_bits(u64 bits) { return __longlong_as_double(i64(bits)); }
LEVYGPU_FN float from_bits(u32 bits) { return __uint_as_float(bits); }
LEVYGPU_FN double from_bits(u32 high, u32 low) { return __hiloint2double(int(high), int(low)); }
LEVYGPU_FN u32 multiply_high(u32 a, u32 b) { return __umulhi(a, b); }
LEVYGPU_FN double inverse_root(double x) { return ::rsqrt(x); }
LEVYGPU_FN float inverse_root(float x) { return ::rsqrtf(x); }
LEVYGPU_FN float quick_quotient(float a, float b) { return __fdividef(a, b); }

// A GPU's own forms of the rough functions in elementary.h.
LEVYGPU_FN float rough_root(float x) { return x * ::rsqrtf(x); }
LEVYGPU_FN float rough_log2(float x) { return __log2f(x); }
LEVYGPU_FN float rough_log2_ratio(float a, float b) { return __log2f(a) - __log2f(b); }
LEVYGPU_FN void rough_sine_cosine(float x, float& sine, float& cosine) {
  sine = __sinf(x), cosine = __cosf(x);
}
#else
LEVYGPU_FN u64 bits_of(double x) { return __builtin_bit_cast(u64, x); }
LEVYGPU_FN u32 bits_of(float x) { return __builtin_bit_cast(u32, x); }
LEVYGPU_FN double from_bits(u64 bits) { return __builtin_bit_cast(double, bits); }
LEVYGPU_FN float from_bits(u32 bits) { return __builtin_bit_cast(float, bits); }
LEVYGPU_FN double from_bits(u32 high, u32 low) { return from_bits(u64(high) << 32 | low); }
LEVYGPU_FN u32 multiply_high(u32 a, u32 b) { return u32(u64(a) * b >> 32); }
LEVYGPU_FN double inverse_root(double x) { return 1 / ::sqrt(x); }
LEVYGPU_FN float inverse_root(float x) { return 1 / ::sqrtf(x); }
LEVYGPU_FN float quick_quotient(float a, float b) { return a / b; }
#endif

// The same number, from which a GPU's compiler can work nothing out any earlier than here.
LEVYGPU_FN i64 only_now(i64 number) {
#if defined(__CUDA_ARCH__)
  asm volatile("" : "+l"(number));
#endif
  return number;
}

// As a double. A GPU's own conversion takes another instruction, to flush the smallest floats.
LEVYGPU_FN double unflushed(float x) {
#if defined(__CUDA_ARCH__)
  double wide;
  asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(x));
  return wide;
#else
  return x;
#endif
}

}  // namespace levygpu
