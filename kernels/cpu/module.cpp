// levygpu._native: checks a kernel's arguments against its signature and runs it without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>

#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>

#include "catalogue.h"

#if defined(LEVYGPU_X86)
#include <cpuid.h>
#endif

namespace nb = nanobind;
using namespace levygpu;

namespace {

struct InstructionSet {
  const char* name;
  const Kernel* kernels;
  bool usable;
};

#if defined(LEVYGPU_X86)
// The processor must have the instructions, and the operating system must save their registers.
// __builtin_cpu_supports would say so, but needs a runtime library that clang-cl does not link.
bool supports(unsigned extended_features, unsigned saved_registers) {
  constexpr unsigned basic_features = bit_FMA | bit_OSXSAVE | bit_AVX;
  unsigned a, b, c, d;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basic_features) != basic_features) return false;
  __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  if ((a & saved_registers) != saved_registers) return false;
  return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & extended_features) == extended_features;
}
#endif

const InstructionSet kInstructionSets[] = {
#if defined(LEVYGPU_X86)
    {"avx512", avx512_kernels,
     supports(bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512VL, 0xE6)},
    {"avx2", avx2_kernels, supports(bit_AVX2, 0x06)},
#endif
    {"portable", portable_kernels, true},
};

const Kernel& find(const std::string& isa, const std::string& name, char real) {
  for (const InstructionSet& set : kInstructionSets) {
    if (!set.usable || isa != set.name) continue;
    for (const Kernel* kernel = set.kernels; kernel->name; ++kernel) {
      if (kernel->real == real && name == kernel->name) return *kernel;
    }
  }
  throw nb::value_error(("no kernel " + name + " for instruction set " + isa).c_str());
}

// NumPy's arrays and typed scalars both export buffers. They are held until the kernel is done.
class Arguments {
 public:
  ~Arguments() {
    for (int i = 0; i < held_; ++i) PyBuffer_Release(&views_[i]);
  }

  void add(nb::handle object, Parameter parameter) {
    Argument& slot = slots_[size_++];
    if (parameter.array && object.is_none()) return;
    Py_buffer& view = views_[held_];
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (parameter.written ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object.ptr(), &view, flags) != 0) throw nb::python_error();
    ++held_;
    if (code_of(view) != parameter.code || (view.ndim > 0) != parameter.array) {
      throw nb::type_error(
          ("kernel argument " + std::to_string(size_) + " has the wrong type").c_str());
    }
    if (parameter.array) {
      std::memcpy(&slot, &view.buf, sizeof view.buf);
    } else {
      std::memcpy(&slot, view.buf, size_t(view.itemsize));
    }
  }

  const Argument* data() const { return slots_; }

 private:
  static char code_of(const Py_buffer& view) {
    const char code = view.format[0];
    if (code == 'l') return view.itemsize == 8 ? 'q' : 'i';
    return code == 'L' && view.itemsize == 8 ? 'Q' : code;
  }

  Argument slots_[kMostArguments] = {};
  Py_buffer views_[kMostArguments];
  int size_ = 0, held_ = 0;
};

void launch(const std::string& isa, const std::string& name, char real, long long count,
            nb::tuple values) {
  const Kernel& kernel = find(isa, name, real);
  if (values.size() != size_t(kernel.arity))
    throw nb::type_error("wrong number of kernel arguments");
  Arguments arguments;
  for (int i = 0; i < kernel.arity; ++i) arguments.add(values[size_t(i)], kernel.parameters[i]);
  nb::gil_scoped_release unlocked;
  kernel.run(count, arguments.data());
}

nb::list instruction_sets() {
  nb::list names;
  for (const InstructionSet& set : kInstructionSets) {
    if (set.usable) names.append(set.name);
  }
  return names;
}

// Generated code calls these by address, so that it needs no symbol to be found in the process.
nb::dict library() {
  nb::dict addresses;
#define LEVYGPU_ADD(name, ...) \
  addresses[#name] =           \
      reinterpret_cast<std::uintptr_t>(static_cast<double (*)(__VA_ARGS__)>(std::name))
  LEVYGPU_ADD(sin, double);
  LEVYGPU_ADD(cos, double);
  LEVYGPU_ADD(tan, double);
  LEVYGPU_ADD(asin, double);
  LEVYGPU_ADD(acos, double);
  LEVYGPU_ADD(atan, double);
  LEVYGPU_ADD(sinh, double);
  LEVYGPU_ADD(cosh, double);
  LEVYGPU_ADD(asinh, double);
  LEVYGPU_ADD(acosh, double);
  LEVYGPU_ADD(atanh, double);
  LEVYGPU_ADD(expm1, double);
  LEVYGPU_ADD(log1p, double);
  LEVYGPU_ADD(cbrt, double);
  LEVYGPU_ADD(erf, double);
  LEVYGPU_ADD(erfc, double);
  LEVYGPU_ADD(atan2, double, double);
  LEVYGPU_ADD(hypot, double, double);
  LEVYGPU_ADD(fmod, double, double);
  return addresses;
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("launch", launch);
  module.def("library", library, "The addresses of C's functions on doubles, by name.");
  module.def("instruction_sets", instruction_sets, "Those that this machine can run, best first.");
}
