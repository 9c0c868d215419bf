cmake_minimum_required(VERSION 3.18...4.0)
project(levygpu LANGUAGES CXX)

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "The native backend needs GCC's or Clang's vector types: use clang-cl.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
if(SKBUILD_SABI_VERSION)
  set(stable_interface USE_SABI ${SKBUILD_SABI_VERSION})
endif()
python_add_library(_native MODULE ${stable_interface} WITH_SOABI kernels/cpu/module.cpp)
set_target_properties(_native PROPERTIES CXX_VISIBILITY_PRESET hidden)

# Only these objects get instruction-set flags; the module picks among them at run time.
# Contraction is off so that every fused multiply-add is one that the source asks for.
function(add_instruction_set name)
  set(flags -O2 -ftree-vectorize -ffp-contract=off -fno-math-errno -Wno-psabi ${ARGN})
  if(MSVC)
    list(TRANSFORM flags PREPEND "/clang:")
  endif()
  add_library(${name} OBJECT kernels/cpu/kernels.cpp)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE LEVYGPU_CATALOGUE=${name}_kernels)
  target_compile_options(${name} PRIVATE ${flags})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_instruction_set(portable)

# Ask the compiler, not the host: the two differ when cross-compiling.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "cstddef" LEVYGPU_X86)
if(LEVYGPU_X86)
  target_compile_definitions(_native PRIVATE LEVYGPU_X86)
  target_compile_definitions(portable PRIVATE LEVYGPU_FALLBACK) # for processors without AVX2
  add_instruction_set(avx2 -mavx2 -mfma)
  add_instruction_set(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
  # GCC leaves a pack's chains in sequence unless it is asked, and then must mind the registers.
  foreach(isa avx2 avx512)
    target_compile_options(${isa} PRIVATE "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
  endforeach()
endif()

install(TARGETS _native LIBRARY DESTINATION levygpu)
