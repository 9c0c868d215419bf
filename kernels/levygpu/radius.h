// The radius of three noises' areas across their increment, from its table. docs/three-noises.md
// says what the table holds, and levygpu/_methods/radius_table.py lays it out.
#pragma once

#include "elementary.h"
#include "radius_team.h"

namespace levygpu {

// The table starts with lines of 16 numbers. All but the first have an entry for each row in g2.
constexpr int kRadiusLine = 16;
enum RadiusLine : int { kShared, kFirstCells, kAxisOfE, kAxisOfA2 = kAxisOfE + 3, kCells = 8 };
enum RadiusShared : int {
  kOwnTerms,
  kInverseNearG2,
  kScaleG2,
  kRows,
  kInverseFarG2,
  kInverseFarE,
  kInverseFarA2
};
constexpr int kSmallTableDegree = 3, kLargeTableDegree = 9;
constexpr double kLargestG2 = 204, kLargestE = 102, kLargestA2 = 1e30;

// Cells that are evenly spaced in log((x + near) / (x + far)).
template <class R>
struct Axis {
  R inverse_near, inverse_far, scale, cells;

  // Returns the cell of x, and gives its place there, from -1/2 to 1/2. NaN counts as the end.
  LEVYGPU_FN R locate(R x, double end, R& local) const {
    x = smaller(x, R(Scalar<R>(end)));
    const R warped = log_ratio(mul_add(x, inverse_near, R(1)), mul_add(x, inverse_far, R(1)));
    const R position = mul_add(scale, warped, R(-0.5f));
    const R cell = smaller(nearest(position), cells - R(1));
    local = position - cell;
    return cell;
  }
};

template <class R>
LEVYGPU_FN Bits<R> index_of(R whole) {
  return bits_of(whole + R(kRounder<R>)) - bits_of(R(kRounder<R>));
}

// The small table has `terms` 1, and the large one 2. A GPU that knows which compiles only that.
template <class T>
struct RadiusTable {
  const T* numbers;
  int terms;
};

template <class T>
LEVYGPU_FN RadiusTable<T> any_radius_table(const T* numbers) {
  return {numbers, int(numbers[kOwnTerms])};
}

// The radius over sqrt(2 E (1 + a2)), at h = 1. g2 is the square of the normal along dW.
template <class R, class T>
LEVYGPU_FN R radius_ratio(RadiusTable<T> radii, R g2, R E, R a2) {
  const T* table = radii.numbers;
  R local[3];
  const Axis<R> rows{R(table[kInverseNearG2]), R(table[kInverseFarG2]), R(table[kScaleG2]),
                     R(table[kRows])};
  const Bits<R> row = index_of(rows.locate(g2, kLargestG2, local[0]));
  const auto entry = [&](int line) LEVYGPU_LAMBDA {
    return one_of<kRadiusLine>(table + line * kRadiusLine, row);
  };
  const auto axis = [&](int line, int far) LEVYGPU_LAMBDA {
    return Axis<R>{entry(line), R(table[far]), entry(line + 1), entry(line + 2)};
  };
  const R band = axis(kAxisOfE, kInverseFarE).locate(E, kLargestE, local[1]);
  const Axis<R> columns = axis(kAxisOfA2, kInverseFarA2);
  const R column = columns.locate(a2, kLargestA2, local[2]);
  const Bits<R> cell = index_of(mul_add(band, columns.cells, entry(kFirstCells) + column));

  const T* cells = table + kCells * kRadiusLine;
  if (radii.terms == 1) return radius_polynomial<kSmallTableDegree>(cells, cell, local);
  return radius_polynomial<kLargeTableDegree>(cells, cell, local);
}

}  // namespace levygpu
