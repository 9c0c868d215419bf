// The planar quantile for all but one draw in 256, as a GPU thread reads it.
//
// The threads of a warp want different cells. Here there are only 32, and they are stored by
// coefficient in words of 4 bytes, so that each load is one cache line with no two words in a bank.
// tables/bulk.py makes the cells, and levygpu/_methods/bulk_table.py lays them out.
#pragma once

#include "elementary.h"

namespace levygpu {

constexpr double kBulkTail = 0x1p-9;  // the least tail probability
// Cells are even in t = 1 / sqrt(y^2 + kBulkOffset) and in v = 1 / (2 + a2). Each variable's scale
// and shift put the centres of its cells at 0, 1, 2 and so on.
constexpr int kBulkRows = 4, kBulkColumns = 8, kBulkCells = kBulkRows * kBulkColumns;
constexpr double kBulkOffset = 30;
constexpr double kRowScale = 64.25, kRowShift = -8.234375;
constexpr double kColumnScale = 15.96875, kColumnShift = -0.4921875;

// A cell has the terms up to a total degree, with no power above kBulkPower. In double, those past
// kBulkDegree<float> add under 1e-6, and are held and summed in float.
template <class T>
constexpr int kBulkDegree = kDouble<T> ? 10 : 4;
constexpr int kBulkPower = 9;

// The words that a cell's terms take, and the numbers that all cells do.
template <class T>
constexpr int kBulkWords = kDouble<T> ? 79 : 15;
template <class T>
constexpr int kBulkSize = (kBulkWords<T> + 1) * kBulkCells * 4 / sizeof(T);

// One cell's coefficients, in the order that they are stored.
struct BulkCell {
  const u32* word;

  template <class T>
  LEVYGPU_FN T next() {
    const u32* own = word;
    word += kBulkCells * sizeof(T) / 4;
    if constexpr (kDouble<T>) {
      return from_bits(own[kBulkCells], own[0]);
    } else {
      return from_bits(own[0]);
    }
  }

  // The terms of total degree Lowest to Highest. They are stored by falling powers of t, then of v.
  template <int Lowest, int Highest, class T>
  LEVYGPU_FN T sum(T t, T v) {
    constexpr int top = Highest < kBulkPower ? Highest : kBulkPower;
    T total = 0, lowest_power = 1;
    LEVYGPU_FLATTEN
    for (int i = top; i >= 0; --i) {
      const int least = Lowest > i ? Lowest - i : 0, most = Highest - i < top ? Highest - i : top;
      T row = next<T>();
      LEVYGPU_FLATTEN
      for (int j = most; j > least; --j) row = mul_add(row, v, next<T>());
      if (least) row *= lowest_power *= v;
      total = i == top ? row : mul_add(total, t, row);
    }
    return total;
  }
};

// Returns the nearest whole number to x scale + shift, and leaves in x the distance from it.
template <class T>
LEVYGPU_FN u32 find_cell(T& x, double scale, double shift) {
  const T position = mul_add(x, T(scale), T(shift)), rounded = position + kRounder<T>;
  x = position - (rounded - kRounder<T>);
  return u32(bits_of(rounded) - bits_of(kRounder<T>));
}

// The upper quantile for a tail probability, in units of h sqrt(2 + a2).
template <class T>
LEVYGPU_FN T bulk_quantile(const T* table, T tail, T v) {
  const T y = log_ratio(1 - tail, tail);
  T t = inverse_root(mul_add(y, y, T(kBulkOffset)));
  const u32 row = find_cell(t, kRowScale, kRowShift);
  const u32 column = find_cell(v, kColumnScale, kColumnShift);
  BulkCell cell{reinterpret_cast<const u32*>(table) + (row * kBulkColumns + column)};
  T ratio = cell.sum<0, kBulkDegree<float>>(t, v);
  if constexpr (kDouble<T>) {
    ratio += cell.sum<kBulkDegree<float> + 1, kBulkDegree<T>>(float(t), float(v));
  }
  return y * ratio;
}

}  // namespace levygpu
