// Just enough CUDA for the kernels to compile on the host.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <algorithm>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __CUDACC__
#define __global__
#define __device__
#define __shared__ static
#define __noinline__
#define __syncthreads() pthread_barrier_wait(&block_barrier)
#define __forceinline__ inline
#define __launch_bounds__(...)

struct Dim3 {
  unsigned x = 0;
};
static thread_local Dim3 threadIdx;
static Dim3 blockIdx, blockDim, gridDim;
static pthread_barrier_t block_barrier;
using std::min;

inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline double __hiloint2double(unsigned high, unsigned low) {
  return __builtin_bit_cast(double, 1ull * high << 32 | low);
}
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return unsigned(1ull * a * b >> 32); }
inline unsigned __brev(unsigned x) {
  unsigned reversed = 0;
  for (int k = 0; k < 32; ++k) reversed |= (x >> k & 1) << (31 - k);
  return reversed;
}
#define __fdividef(a, b) ((a) / (b))
#define __logf logf
#define __log2f log2f
#define __sinf sinf
#define __cosf cosf
#define sinpi(x) sin(Real(M_PI) * (x))
#define cospi(x) cos(Real(M_PI) * (x))
#define rsqrt sanitized_rsqrt
#define rsqrtf sanitized_rsqrtf
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }
