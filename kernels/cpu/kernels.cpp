// The CPU entry points. Built once for each instruction set, with LEVYGPU_CATALOGUE as its name.
#include "cells.h"
#include "pack.h"
// The packs come first: the mathematics finds their operations by argument.
#include "../levygpu/malham_wiese.h"
#include "../levygpu/quantile.h"
#include "catalogue.h"

namespace levygpu {
namespace {

template <class T>
constexpr char kCode = 0;
template <>
constexpr char kCode<double> = 'd';
template <>
constexpr char kCode<float> = 'f';
template <>
constexpr char kCode<int> = 'i';
template <>
constexpr char kCode<i64> = 'q';
template <>
constexpr char kCode<u64> = 'Q';

template <class T>
constexpr Parameter kParameter = {kCode<T>, false, false};
template <class T>
constexpr Parameter kParameter<T*> = {kCode<T>, true, true};
template <class T>
constexpr Parameter kParameter<const T*> = {kCode<T>, true, false};

// Wraps a kernel body in a loop over spans, and reads its signature for the module's type checks.
template <auto Body>
struct Entry;

template <class R, class... Parameters, void (*Body)(Span<R>, Parameters...)>
struct Entry<Body> {
  static void loop(i64 count, Parameters... arguments) {
    constexpr int lanes = Traits<R>::lanes;
    for (i64 first = 0; first < count; first += lanes) {
      Body({first, int(count - first < lanes ? count - first : lanes)}, arguments...);
    }
  }

  template <int... I>
  static void unpack(i64 count, const Argument* arguments, simd::Lanes<I...>) {
    loop(count, simd::read<Parameters>(arguments + I)...);
  }

  static void run(i64 count, const Argument* arguments) {
    unpack(count, arguments, typename simd::CountTo<sizeof...(Parameters)>::type{});
  }

  static constexpr Kernel describe(const char* name, char real) {
    return {name, real, sizeof...(Parameters), {kParameter<Parameters>...}, run};
  }
};

template <class T>
using Narrow = Pack<T, 2>;
template <class T>
using Wide = Pack<T, 4>;
template <class T>
using InDouble = Wide<double>;

}  // namespace

#define LEVYGPU_ENTRY(name, Lanes)                          \
  Entry<name<Lanes<double>, double>>::describe(#name, 'd'), \
      Entry<name<Lanes<float>, float>>::describe(#name, 'f')

// Constant-initialised: no instruction of this file runs until its instruction set is chosen.
constexpr Kernel LEVYGPU_CATALOGUE[] = {
    LEVYGPU_ENTRY(wiener, Narrow),      LEVYGPU_ENTRY(malham_wiese, InDouble),
    LEVYGPU_ENTRY(quantile_area, Wide), LEVYGPU_ENTRY(quantile_increments, Wide),
    LEVYGPU_ENTRY(quantile_ppf, Wide),  {},
};

}  // namespace levygpu
