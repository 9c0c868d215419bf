// The form of a cell of the radius table. radius_team.h reads one on a GPU, and cpu/cells.h on a
// CPU.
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

  static constexpr int floats = start(-1, -1, -1);

  // Horner's rule in the squares, over the blocks from these powers up. `read` is given a block's
  // start, and a zero of the type that the block holds.
  template <int I = 0, int J = 0, int K = 0, class V, class Read>
  static LEVYGPU_FN V sum(const Read& read, const V (&squares)[3]) {
    constexpr int first = start(I, J, K);
    V total;
    if constexpr (in_double(I + J + K)) {
      total = read(first, 0.0);
    } else {
      total = read(first, 0.0f);
    }
    if constexpr (I + J + K < highest) {
      total = mul_add(sum<I, J, K + 1>(read, squares), squares[2], total);
      if constexpr (K == 0) total = mul_add(sum<I, J + 1>(read, squares), squares[1], total);
      if constexpr (J + K == 0) total = mul_add(sum<I + 1>(read, squares), squares[0], total);
    }
    return total;
  }
};

}  // namespace levygpu
