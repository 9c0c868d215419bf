// A step's areas, by groups of noises that are independent given the increments.
// levygpu/_sampling/groups.py forms the groups, and levygpu/_loops/layout.py lays them out.
#pragma once

#include "covariance.h"
#include "fast_variates.h"
#include "some_areas.h"
#include "star.h"

namespace levygpu {

enum GroupKind : int { kPlanar, kStar, kWishart, kSeries, kSpatial };
enum Colouring : int { kStandard, kScaled, kMixed };

// A group is these numbers, then its members, then an area and its row for each that is wanted.
enum GroupField : int {
  kNumber,
  kKind,
  kSize,
  kAreas,
  kWanted,
  kWhitened,
  kColouring,
  kFirstColour,   // of the matrix that whitens, if any, and then of the one that colours
  kFirstPair,     // of a series
  kFirstVariate,  // of a table's areas, in the fast stream
  kTerms,         // of the fast stream's planar polynomial, or of the radius table
  kGroupHeader
};

constexpr int kUnrolledAreas = 64;  // a GPU has no registers for more

// A CPU reads a group's numbers as it runs.
struct ListedGroup {
  const int* numbers;
  static constexpr int most_size = kSmallDim;
  LEVYGPU_FN int operator[](int k) const { return numbers[k]; }
  LEVYGPU_FN int listed(int k) const { return numbers[k]; }
  LEVYGPU_FN static constexpr bool may_be(GroupKind) { return true; }
};

// A GPU is compiled for them.
template <int Number, int Kind, int Size, int... Rest>
struct FixedGroup {
  static constexpr int most_size = Size;
  LEVYGPU_FN constexpr int operator[](int k) const {
    constexpr int numbers[] = {Number, Kind, Size, Rest...};
    return numbers[k];
  }
  // For a rolled loop, which would otherwise copy the numbers to each thread's stack.
  LEVYGPU_FN int listed(int k) const {
    static constexpr int numbers[] = {Number, Kind, Size, Rest...};
    return numbers[k];
  }
  LEVYGPU_FN static constexpr bool may_be(GroupKind kind) { return kind == Kind; }
};

template <class T>
struct Tables {
  const T *quantiles, *radii, *rule;
  const T* colours;  // what multiplies dW, as in covariance.h, and then the groups' matrices
  const int* pairs;
};

// What a step's groups draw from, and where their areas go.
template <class R, class T, class Source>
struct Drawing {
  const Step<R>& step;
  const R* standard;  // the increments
  int dim;
  Source& variates;
  const Tables<T>& tables;
  R* rows;
  Span<R> at;
  T* kept;  // null, or where to keep the areas of a group that is all the noises

  template <class Group>
  LEVYGPU_FN void draw_standard(Group group, const R* dW, R* area) const {
    const GroupOrigin origin{variates.key ^ u64(group[kNumber]) * 0xD1B54A32D192ED03u,
                             group[kFirstVariate], group[kTerms]};
    const int kind = group[kKind], size = group[kSize];
    if constexpr (Group::may_be(kPlanar)) {
      if (kind == kPlanar) {
        area[0] = variates.planar_area(tables.quantiles, origin, Pair<R>{dW[0], dW[1]}, step);
        return;
      }
    }
    if constexpr (Group::may_be(kSpatial)) {
      if (kind == kSpatial) {
        variates.three_areas(tables.radii, origin, dW, step, area);
        return;
      }
    }
    Variates<R> stream(origin.key, variates.index, Source::is_fast);
    if constexpr (Group::may_be(kStar)) {
      if (kind == kStar) star_areas(stream, tables.rule, dW, size, step, area);
    }
    if constexpr (Group::may_be(kWishart)) {
      if (kind == kWishart) {
        R increment[Group::most_size];
        Areas<R, Group::most_size> sums;
        sums.dim = {size};
        copy(increment, dW, size);
        wishart_areas(stream, tables.rule, increment, step, sums);
        copy(area, sums.area, sums.pairs());
      }
    }
    if constexpr (Group::may_be(kSeries)) {
      if (kind == kSeries) {
        some_areas(stream, tables.rule, dW, size, step, tables.pairs + group[kFirstPair],
                   group[kAreas], area, area + group[kAreas]);
      }
    }
  }

  template <class Group>
  LEVYGPU_FN void draw(Group group, R* scratch) const {
    const int size = group[kSize], areas = group[kAreas];
    R *dW = scratch, *area = dW + size;
    const int* pairs = tables.pairs + group[kFirstPair];
    const T* matrix = tables.colours + group[kFirstColour];
    if (group[kWhitened]) {
      multiply(dW, matrix, standard, size, dim);
      matrix += size * dim;
    } else {
      LEVYGPU_UNROLL
      for (int i = 0; i < size; ++i) dW[i] = standard[group[kGroupHeader + i]];
    }
    draw_standard(group, dW, area);
    if (group[kKind] == kSeries && group[kColouring] == kMixed) {
      colour_areas(area, matrix, size, pairs, area + areas);
    } else if (group[kColouring] != kStandard) {
      transform(area, area + areas, areas, matrix, group[kColouring] == kScaled);
    }
    if (kept) {
      for_each<pair_count(kSmallDim)>(areas, [&](int e) LEVYGPU_LAMBDA {
        const int k =
            group[kKind] == kSeries ? packed_index(size, pairs[2 * e], pairs[2 * e + 1]) : e;
        store(area[e], kept + at.first * areas + k, at.size, areas);
      });
    }
    for_each<kUnrolledAreas>(group[kWanted], [&](int k) LEVYGPU_LAMBDA {
      const int entry = kGroupHeader + size + 2 * k;
      rows[group.listed(entry + 1)] = area[group.listed(entry)];
    });
  }
};

}  // namespace levygpu
