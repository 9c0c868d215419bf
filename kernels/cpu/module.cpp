// levygpu._native: checks a kernel's arguments against its signature and runs it without the GIL.
// It keeps to Python's stable interface, so that one build serves every version from 3.11.
#include <Python.h>
#include <math.h>
#include <string.h>

#include "catalogue.h"

#if defined(LEVYGPU_X86)
#include <cpuid.h>
#endif
#if defined(__APPLE__)
#include <sys/sysctl.h>
#endif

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
#if defined(__APPLE__)
  // macOS saves AVX-512's registers, but shows that in XCR0 only after a thread first uses them.
  int has_avx512 = 0;
  size_t size = sizeof has_avx512;
  if (sysctlbyname("hw.optional.avx512f", &has_avx512, &size, nullptr, 0) == 0 && has_avx512) {
    a |= 0xE0;
  }
#endif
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

const Kernel* find(const char* isa, const char* name, char real) {
  for (const InstructionSet& set : kInstructionSets) {
    if (!set.usable || strcmp(isa, set.name) != 0) continue;
    for (const Kernel* kernel = set.kernels; kernel->name; ++kernel) {
      if (kernel->real == real && strcmp(name, kernel->name) == 0) return kernel;
    }
  }
  return nullptr;
}

// NumPy's arrays and typed scalars both export buffers. They are held until the kernel is done.
class Arguments {
 public:
  ~Arguments() {
    for (int i = 0; i < held_; ++i) PyBuffer_Release(&views_[i]);
  }

  // False, with Python's error set, if the object does not suit the parameter.
  bool add(PyObject* object, Parameter parameter) {
    Argument& slot = slots_[size_++];
    if (parameter.array && object == Py_None) return true;
    Py_buffer& view = views_[held_];
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (parameter.written ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object, &view, flags) != 0) return false;
    ++held_;
    if (code_of(view) != parameter.code || (view.ndim > 0) != parameter.array) {
      PyErr_Format(PyExc_TypeError, "kernel argument %d has the wrong type", size_);
      return false;
    }
    if (parameter.array) {
      memcpy(&slot, &view.buf, sizeof view.buf);
    } else {
      memcpy(&slot, view.buf, size_t(view.itemsize));
    }
    return true;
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

PyObject* launch(PyObject*, PyObject* given) {
  const char *isa, *name;
  int real;
  long long count;
  PyObject* values;
  if (!PyArg_ParseTuple(given, "ssCLO!", &isa, &name, &real, &count, &PyTuple_Type, &values)) {
    return nullptr;
  }
  const Kernel* kernel = find(isa, name, char(real));
  if (!kernel) {
    return PyErr_Format(PyExc_ValueError, "no kernel %s for instruction set %s", name, isa);
  }
  if (PyTuple_Size(values) != kernel->arity) {
    return PyErr_Format(PyExc_TypeError, "wrong number of kernel arguments");
  }
  Arguments arguments;
  for (int i = 0; i < kernel->arity; ++i) {
    if (!arguments.add(PyTuple_GetItem(values, i), kernel->parameters[i])) return nullptr;
  }
  PyThreadState* thread = PyEval_SaveThread();
  kernel->run(count, arguments.data());
  PyEval_RestoreThread(thread);
  return Py_NewRef(Py_None);
}

// Appends an item to a list and lets go of it. After a failure the list is null.
void append(PyObject*& list, PyObject* item) {
  if (!list || !item || PyList_Append(list, item) != 0) Py_CLEAR(list);
  Py_XDECREF(item);
}

PyObject* instruction_sets(PyObject*, PyObject*) {
  PyObject* names = PyList_New(0);
  for (const InstructionSet& set : kInstructionSets) {
    if (set.usable) append(names, PyUnicode_FromString(set.name));
  }
  return names;
}

// Generated code calls these by address, so that it needs no symbol to be found in the process.
PyObject* library(PyObject*, PyObject*) {
  PyObject* pairs = PyList_New(0);
#define LEVYGPU_ADD(name, ...) \
  append(pairs, Py_BuildValue("sK", #name, Argument(static_cast<double (*)(__VA_ARGS__)>(name))))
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
  LEVYGPU_ADD(fmod, double, double);
  return pairs;
}

PyMethodDef functions[] = {
    {"launch", launch, METH_VARARGS,
     "Run a kernel: instruction set, name, type, count, arguments."},
    {"library", library, METH_NOARGS, "The names and addresses of C's functions on doubles."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those that can run here, best first."},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", nullptr, 0, functions};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModuleDef_Init(&definition); }
