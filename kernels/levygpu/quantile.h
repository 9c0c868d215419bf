// The planar area from one uniform: its conditional quantile, tabulated over y = |logit u| and
// s = 1 / sqrt(1 + a2). tables/quantile.py makes the table and explains its cells. A GPU takes most
// draws from the coarser cells of bulk.h.
#pragma once

#include "bulk.h"
#include "cell.h"
#include "wiener.h"

namespace levygpu {

// After the bulk, the table has an entry for each row: its first cell + its column scale / 512.
constexpr int kQuantileHeader = 32;
// The smallest tail probability that the table covers.
constexpr double kSmallestTail = 0x1p-56;

// A uniform from elsewhere, moved into the table's range.
template <class R>
LEVYGPU_FN Folded<R> fold_given(R u) {
  return {larger(smaller(u, R(1) - u), R(Scalar<R>(kSmallestTail))), bits_of(u - R(0.5f))};
}

// The upper quantile for a tail probability, in units of h sqrt(1 + a2).
template <class R, class T>
LEVYGPU_HOT R scaled_quantile(const T* table, R tail, R s) {
  const T* rows = table + kBulkSize<T>;
  const R y = log_ratio(R(1) - tail, tail), shifted = y + R(4);
  // A row is an eighth of an octave of y + 4: its exponent and three bits of its mantissa.
  constexpr int below_row = kMantissa<R> - 3;
  const Bits<R> row_bits = bits_of(shifted) >> below_row;
  const R x = shifted - from_bits(row_bits << below_row);
  const R entry = one_of<kQuantileHeader>(rows, row_bits - (bits_of(R(4)) >> below_row));

  const R first_cell = entry + R(kRounder<R>);
  const R position = s * ((entry - (first_cell - R(kRounder<R>))) * R(512));
  const R column = nearest(position);
  const Bits<R> cell = bits_of(first_cell + column) - bits_of(R(kRounder<R>));
  return y * cell_polynomial(rows + kQuantileHeader, cell, position - column, x);
}

template <class R, class T>
LEVYGPU_FN R area_by_fine_cell(const T* table, Folded<R> u, Pair<R> dW, const Step<R>& step) {
  const R x = dW.first * step.inverse_root, y = dW.second * step.inverse_root;
  const R one_plus_a2 = mul_add(x, x, mul_add(y, y, R(1)));
  // a2 overflows, h is 0, or dW is not finite: the law is normal, the area 0, or the row NaN.
  const auto usual = one_plus_a2 < R(kHuge<R>);
  const R s = select(usual, inverse_root(one_plus_a2), R(0));
  // Before any branch, so that the compiler interleaves the logarithm with the root.
  const R upper = scaled_quantile(table, u.tail, s);
  R scale = one_plus_a2 * s * step.h;
  if (any(!usual)) scale = select(usual, scale, step.root * length(dW.first, dW.second));
  return flip_sign(scale * upper, u.below_half);
}

template <class T>
LEVYGPU_RARE T area_outside_bulk(const T* table, Folded<T> u, Pair<T> dW, Step<T> step) {
  return area_by_fine_cell(table, u, dW, step);
}

template <class R, class T>
LEVYGPU_FN R area_by_quantile(const T* table, Folded<R> u, Pair<R> dW, const Step<R>& step) {
  if constexpr (Traits<R>::lanes > 1) {
    return area_by_fine_cell(table, u, dW, step);
  } else {
    const R x = dW.first * step.inverse_root, y = dW.second * step.inverse_root;
    const R two_plus_a2 = mul_add(x, x, mul_add(y, y, R(2)));
    if (rarely(!(u.tail >= R(kBulkTail) && two_plus_a2 < kHuge<R>))) {
      return area_outside_bulk(table, u, dW, step);
    }
    const R root_v = inverse_root(two_plus_a2), scale = two_plus_a2 * root_v * step.h;
    return flip_sign(scale * bulk_quantile(table, u.tail, root_v * root_v), u.below_half);
  }
}

// For correlated noise, `plane` is a 2 by 2 matrix for dW, and then the factor for the area: the
// determinant of the covariance's root. It is null for standard noise.
template <class R, class T>
LEVYGPU_FN Pair<R> in_plane(const T* plane, Pair<R> dW) {
  if (!plane) return dW;
  return {mul_add(R(plane[1]), dW.second, R(plane[0]) * dW.first),
          mul_add(R(plane[3]), dW.second, R(plane[2]) * dW.first)};
}

template <class R, class T>
LEVYGPU_FN R in_plane(const T* plane, R area) {
  return plane ? R(plane[4]) * area : area;
}

// The matrix in `plane` makes dW standard.
template <class R, class T>
LEVYGPU_FN void planar_area(Span<R> at, Draw<R> draw, T* area, const T* dW, const T* h_each, T h,
                            const T* table, const T* plane) {
  Pair<R> increment;
  load_pair(increment.first, increment.second, dW + 2 * at.first, at.size);
  const R standard =
      area_by_quantile(table, folded(draw), in_plane(plane, increment), load_step(at, h_each, h));
  store(in_plane(plane, standard), area + at.first, at.size);
}

template <class R, class T>
LEVYGPU_FN void quantile_area(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                              u64 offset, const u64* keys, u64 run, const T* table,
                              const T* plane) {
  const Draw<R> draw = half_block(at, {key, offset, keys, run}, Purpose::quantile);
  planar_area(at, draw, area, dW, h_each, h, table, plane);
}

// The matrix in `plane` is the covariance's root. `draw()` gives the area's bits.
template <class R, class T, class Drawer>
LEVYGPU_FN void planar_increments(Span<R> at, const Drawer& draw, T* area, T* dW, const T* h_each,
                                  T h, const Origin& origin, const T* table, const T* plane) {
  const Step<R> step = load_step(at, h_each, h);
  const Pair<R> increment =
      origin.keys
          ? wiener_pair(Stream<R>(at, origin), step.root, 0)
          : wiener_pair<true>(Stream<R>(origin.key, origin.offset + u64(at.first)), step.root, 0);
  const Pair<R> coloured = in_plane(plane, increment);
  store_pair(coloured.first, coloured.second, dW + 2 * at.first, at.size);
  const Folded<R> u = folded(draw());
  store(in_plane(plane, area_by_quantile(table, u, increment, step)), area + at.first, at.size);
}

template <class R, class T>
LEVYGPU_FN void quantile_increments(Span<R> at, T* area, T* dW, const T* h_each, T h, u64 key,
                                    u64 offset, const u64* keys, u64 run, const T* table,
                                    const T* plane) {
  const Origin origin{key, offset, keys, run};
  const auto draw = [&]() LEVYGPU_LAMBDA { return half_block(at, origin, Purpose::quantile); };
  planar_increments(at, draw, area, dW, h_each, h, origin, table, plane);
}

// The quantile at u, in units of h sqrt(1 + a2). Arguments out of range are moved into it.
template <class R, class T>
LEVYGPU_FN void quantile_ppf(Span<R> at, T* out, const T* u_each, const T* s_each, const T* table) {
  R u, s;
  load(u, u_each + at.first, at.size);
  load(s, s_each + at.first, at.size);
  const Folded<R> given = fold_given(u);
  s = larger(smaller(s, R(1)), R(0));
  const auto upper = [&]() LEVYGPU_LAMBDA {
    if constexpr (Traits<R>::lanes == 1) {
      if (const R ratio = mul_add(s, s, R(1)); given.tail >= R(kBulkTail)) {
        return root(ratio) * bulk_quantile(table, given.tail, s * s / ratio);
      }
    }
    return scaled_quantile(table, given.tail, s);
  };
  store(flip_sign(upper(), given.below_half), out + at.first, at.size);
}

}  // namespace levygpu
