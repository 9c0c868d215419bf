// One cell of the radius table, as a GPU thread reads it. cpu/cells.h has the vector form.
//
// A cell is a polynomial in three variables, in blocks of eight terms. Bit b of a term's place in
// its block stands for variable b, and a block is multiplied by a power of the variables' squares.
// Blocks of a high degree are small, so floats hold them, as they do all of the small table.
#pragma once

#include "cell.h"

namespace levygpu {

template <class T, int Degree>
struct RadiusCell {
  static constexpr int highest = Degree / 2;  // power of the squares

  static LEVYGPU_FN constexpr bool in_double(int power) {
    return kDouble<T> && highest > 1 && power <= 1;
  }

  // Where the block of these powers starts, in floats. Blocks are stored by falling powers.
  static LEVYGPU_FN constexpr int start(int first, int second, int third) {
    int floats = 0;
    for (int i = highest; i >= 0; --i) {
      for (int j = highest - i; j >= 0; --j) {
        for (int k = highest - i - j; k >= 0; --k) {
          if (i == first && j == second && k == third) return floats;
          floats += in_double(i + j + k) ? 16 : 8;
        }
      }
    }
    return floats;
  }

  template <class Index>
  static LEVYGPU_FN const float* find(const T* cells, Index cell) {
    constexpr int size = start(-1, -1, -1);
    return reinterpret_cast<const float*>(cells) + cell * size;
  }

  // Horner's rule in the squares, over the blocks from these powers up. `read` is given a block's
  // address, as doubles or as floats.
  template <int I = 0, int J = 0, int K = 0, class V, class Read>
  static LEVYGPU_FN V sum(const float* cell, const Read& read, const V (&squares)[3]) {
    constexpr int first = start(I, J, K);
    V total;
    if constexpr (in_double(I + J + K)) {
      total = read(reinterpret_cast<const double*>(cell + first));
    } else {
      total = read(cell + first);
    }
    if constexpr (I + J + K < highest) {
      total = mul_add(sum<I, J, K + 1>(cell, read, squares), squares[2], total);
      if constexpr (K == 0) total = mul_add(sum<I, J + 1>(cell, read, squares), squares[1], total);
      if constexpr (J + K == 0) total = mul_add(sum<I + 1>(cell, read, squares), squares[0], total);
    }
    return total;
  }
};

template <class Stored, class T>
LEVYGPU_FN T folded_block(const Stored* block, const T (&local)[3]) {
  using Group = CoefficientGroup<Stored>;
  T c[8];
  LEVYGPU_FLATTEN
  for (int g = 0; g < 8 / Group::size; ++g) {
    const Group group = reinterpret_cast<const Group*>(block)[g];
    LEVYGPU_FLATTEN
    for (int n = 0; n < Group::size; ++n) c[g * Group::size + n] = group.value[n];
  }
  const auto two = [&](int n) LEVYGPU_LAMBDA { return mul_add(c[n + 1], local[0], c[n]); };
  const auto four = [&](int n) LEVYGPU_LAMBDA { return mul_add(two(n + 2), local[1], two(n)); };
  return mul_add(four(4), local[2], four(0));
}

template <int Degree, class T, class Index>
LEVYGPU_FN T radius_polynomial(const T* cells, Index cell, const T (&local)[3]) {
  using Cell = RadiusCell<T, Degree>;
  const auto read = [&](const auto* block) LEVYGPU_LAMBDA { return folded_block(block, local); };
  const T squares[] = {local[0] * local[0], local[1] * local[1], local[2] * local[2]};
  return Cell::sum(Cell::find(cells, u32(cell)), read, squares);
}

}  // namespace levygpu
