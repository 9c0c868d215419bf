// One cell of the radius table, as a GPU reads it. cpu/cells.h has the vector form.
//
// A warp wants some 28 different cells. If each thread read its own, each load would touch as many
// cache lines. So a team of threads reads one member's cell at a time, side by side. Each sums its
// share of every block's terms, and hands that to the cell's owner. A thread in an incomplete warp
// sums all the shares itself, and gets the same digits.
#pragma once

#include "radius_cell.h"
#include "warp.h"

namespace levygpu {

template <class T, int Degree>
struct RadiusTeam {
  using Cell = RadiusCell<T, Degree>;
  using Group = CoefficientGroup<u32>;

  // A small cell is too little work to repay a large team's exchanges.
  static constexpr int size = Cell::highest > 1 ? 8 : 4;
  static constexpr int terms = 8 / size;  // of each block, in a share
  // A share is stored as a cell is, but for its shorter blocks. The shares' groups take turns.
  static constexpr int groups = (Cell::floats / size + Group::size - 1) / Group::size;

  static LEVYGPU_FN T share(const T* cells, u32 cell, int member, const T (&squares)[3], T first) {
    const Group* own = reinterpret_cast<const Group*>(cells) + (cell * groups * size + member);
    u32 words[groups * Group::size];
    LEVYGPU_FLATTEN
    for (int g = 0; g < groups; ++g) {
      const Group group = own[g * size];
      LEVYGPU_FLATTEN
      for (int n = 0; n < Group::size; ++n) words[g * Group::size + n] = group.value[n];
    }
    const auto sum_of = [&](int term) {
      const auto read = [&](int start, auto stored) -> T {
        const u32* at = words + start / size + term * (sizeof stored / 4);
        if constexpr (sizeof stored == 8) {
          return from_bits(at[1], at[0]);
        } else if constexpr (kDouble<T>) {
          return unflushed(from_bits(at[0]));
        } else {
          return from_bits(at[0]);
        }
      };
      return Cell::sum(read, squares);
    };
    if constexpr (terms == 1) {
      return sum_of(0);
    } else {
      return mul_add(sum_of(1), first, sum_of(0));
    }
  }
};

template <int Degree, class T, class Index>
LEVYGPU_FN T radius_polynomial(const T* cells, Index own_cell, const T (&local)[3]) {
  using Team = RadiusTeam<T, Degree>;
  constexpr int size = Team::size;
  const bool together = whole_warp_is_here();
  const int member = place_in_warp() % size;
  T shares[size] = {};
  // Unrolled, a large cell's loads would all start at once, and spill.
  for_each<4>(size, [&](int turn) {
    u32 cell = u32(own_cell);
    T first = local[0], squares[] = {first * first, local[1] * local[1], local[2] * local[2]};
    if (together) {
      cell = from_member<size>(cell, turn), first = from_member<size>(first, turn);
      squares[0] = first * first;
      squares[1] = from_member<size>(squares[1], turn);
      squares[2] = from_member<size>(squares[2], turn);
    }
    LEVYGPU_FLATTEN
    for (int k = 1; k < size; ++k) shares[k - 1] = shares[k];  // an index would need the stack
    shares[size - 1] = Team::share(cells, cell, together ? member : turn, squares, first);
  });
  if (together) transpose_in_team(shares, member);
  LEVYGPU_FLATTEN
  for (int variable = Team::terms - 1; variable < 3; ++variable) {
    LEVYGPU_FLATTEN
    for (int k = 0; k < 4 >> variable; ++k) {
      shares[k] = mul_add(shares[2 * k + 1], local[variable], shares[2 * k]);
    }
  }
  return shares[0];
}

}  // namespace levygpu
