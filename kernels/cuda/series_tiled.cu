// The series of series.h for more noises than one thread can hold. A few threads share a sample.
// They draw some terms' normals into shared memory, and each adds those to its own tile of the
// areas, which stays in its registers.
#include "../levygpu/wide.h"
#include "launch.cuh"

constexpr int kDim = LEVYGPU_DIM, kPairs = pair_count(kDim);
constexpr int kLargestTile = 8;
constexpr int kBytesOfNormals = 24 * 1024;  // for a block, so that several fit a multiprocessor

// Those on or above the diagonal.
LEVYGPU_FN constexpr int tiles_of(int side) { return pair_count((kDim + side - 1) / side + 1); }

// The side for which a term costs a sample the least: a tile's products and loads, over the
// samples that a block then holds.
LEVYGPU_FN constexpr int best_side() {
  int best = kLargestTile;
  for (int side = best - 1; side >= 4; --side) {
    const int samples = kBlockThreads / tiles_of(side), most = kBlockThreads / tiles_of(best);
    if (side * (side + 1) * most <= best * (best + 1) * samples) best = side;
  }
  return best;
}

constexpr int kSide = best_side(), kTiles = tiles_of(kSide), kAcross = (kDim + kSide - 1) / kSide;
static_assert(kDim <= kTiledDim && kTiles <= kBlockThreads);
constexpr int kSamples = kBlockThreads / kTiles, kTeam = kBlockThreads / kSamples;

struct alignas(2 * sizeof(Real)) Factors {
  Real alpha, beta;
};

constexpr int kTermsAtOnce = kBytesOfNormals / (kSamples * kDim * sizeof(Factors));

// The least length from this one by which a warp's samples read neighbouring banks.
LEVYGPU_FN constexpr int staggered(int length) {
  constexpr int round = 128 / sizeof(Factors);
  return length + (round + kAcross % round - length % round) % round;
}

// A sample's shared memory. A tile may read past a row, for entries that it never stores.
struct Common {
  static constexpr int width = kAcross * kSide;

  Real lever[width], increment[width];
  Factors factors[staggered(2 * width + (kTermsAtOnce - 1) * kDim) - width];
};

// One thread's part in a sample.
struct Member {
  int number;
  Variates<Real> stream;
  Common& common;

  // Its share of so many items. The fast stream draws two for the price of one.
  template <class Body>
  LEVYGPU_FN void for_own(int count, const Body& body) const {
    constexpr int run = kFast ? 2 : 1;
    LEVYGPU_ROLLED
    for (u32 k = number * run; k < count; k += (k + 1) % run ? 1 : (kTeam - 1) * run + 1) body(k);
  }

  // As in wide_normals.
  LEVYGPU_FN void draw_row(Purpose purpose, Real scale, Real* row, int size) {
    const int half = (size + 1) / 2;
    for_own(half, [&](int b) {
      const Pair<Real> z = draw_normals(stream, purpose, u32(b));
      row[b] = scale * z.first;
      if (b + half < size) row[b + half] = scale * z.second;
    });
  }

  LEVYGPU_FN void draw_terms(u32 first, int count, const Real* weights) {
    for_own(count * kDim, [&](u32 k) {
      const Pair<Real> z = draw_normals(stream, Purpose::series, first * kDim + k);
      common.factors[k] = {weights[first + k / kDim] * z.first, z.second};
    });
  }

  LEVYGPU_FN void add_to_lever(int count) const {
    for_own(kDim, [&](int i) {
      Real sum = common.lever[i];
      LEVYGPU_ROLLED
      for (int r = count - 1; r >= 0; --r) sum += common.factors[r * kDim + i].alpha;
      common.lever[i] = sum;
    });
  }
};

// Every kAcross-th row from `top`, and column from `left`, so that neighbours read side by side.
// An entry below the diagonal stands for its mirror image, unless the tile has that too.
struct Tile {
  int top = 0, left;
  Real sums[kSide][kSide] = {};

  LEVYGPU_FN explicit Tile(int number) : left(number) {
    while (left >= kAcross && top < kAcross) left += ++top - kAcross;
  }

  LEVYGPU_FN void add_terms(const Common& common, int count) {
    LEVYGPU_ROLLED
    for (int r = count - 1; r >= 0; --r) {
      const Factors* term = common.factors + r * kDim;
      LEVYGPU_FLATTEN
      for (int j = 0; j < kSide; ++j) {
        const Factors column = term[left + j * kAcross];
        LEVYGPU_FLATTEN
        for (int i = 0; i < kSide; ++i) {
          const Factors row = term[top + i * kAcross];
          sums[i][j] =
              mul_add(-row.beta, column.alpha, mul_add(row.alpha, column.beta, sums[i][j]));
        }
      }
    }
  }

  // As Areas::finish. With a tail, `area` comes holding that.
  LEVYGPU_FN void finish(const Common& common, const Step<Real>& step, bool has_tail,
                         Real* area) const {
    Real spoilt = 0, H[kSide], dW[kSide];
    for (int i = 0; i < kDim; ++i) spoilt = mul_add(common.increment[i], Real(0), spoilt);
    LEVYGPU_FLATTEN
    for (int i = 0; i < kSide; ++i) {
      H[i] = lever_scale(step) * common.lever[top + i * kAcross];
      dW[i] = common.increment[top + i * kAcross];
    }
    LEVYGPU_FLATTEN
    for (int j = 0; j < kSide; ++j) {
      const int column = left + j * kAcross;
      const Real own_H = lever_scale(step) * common.lever[column];
      const Real own_dW = common.increment[column];
      LEVYGPU_FLATTEN
      for (int i = 0; i < kSide; ++i) {
        const int row = top + i * kAcross;
        const bool is_below = i > j;
        if ((i >= j && top == left) || (is_below ? row : column) >= kDim) continue;
        Real& entry =
            area[is_below ? packed_index(kDim, column, row) : packed_index(kDim, row, column)];
        const Real wedge = mul_add(H[i], own_dW, mul_add(-dW[i], own_H, spoilt));
        const Real own = mul_add(bridge_scale(step), sums[i][j], wedge);
        entry = mul_add(bridge_scale(step), has_tail ? entry : 0, is_below ? -own : own);
      }
    }
  }
};

// `count` is the samples times their noises, so that a launch has about enough blocks. The other
// arguments are those of series_small.
LEVYGPU_SAMPLER(kSide <= 4 ? 4 : 1)
series_tiled_kernel(i64 count, Real* area, const Real* __restrict__ dW, const Real* h_each, Real h,
                    u64 key, u64 offset, const u64* keys, u64 run, Real* space_time, int /* kDim */,
                    int terms, const Real* __restrict__ weights, int tail, Real remainder,
                    int /* kFast */) {
  __shared__ Common commons[kSamples];
  const i64 samples = count / kDim;
  const int team = threadIdx.x / kTeam, number = threadIdx.x % kTeam;
  Common& common = commons[min(team, kSamples - 1)];
  for (i64 first = i64(blockIdx.x) * kSamples; first < samples; first += gridDim.x * kSamples) {
    // Idle threads stay, for the barriers.
    const bool works = team < kSamples && first + team < samples;
    const Span<Real> at{works ? first + team : first, 1};
    const Step<Real> step = load_step(at, h_each, h);
    Member member{number, {at, {key, offset, LEVYGPU_IF_KEYED(keys), run}, kFast}, common};
    Real* own_area = area + at.first * kPairs;
    Real* own_H = space_time ? space_time + at.first * kDim : nullptr;
    if (works) {
      member.for_own(kDim, [&](int i) { common.increment[i] = dW[at.first * kDim + i]; });
      if (tail != kNoTail) {
        member.draw_row(Purpose::series_tail, remainder / Real(kRootHalf), own_area, kPairs);
      }
      // With no tail, H is still exact. Its remainder then waits in its own place.
      if (Real* row = tail == kMrongowiusRoessler ? common.lever : own_H) {
        member.draw_row(Purpose::space_time, remainder, row, kDim);
      }
    }
    __syncthreads();
    if (works && tail != kMrongowiusRoessler) {
      member.for_own(kDim, [&](int i) {
        common.lever[i] =
            tail == kNoTail ? 0 : wiktorsson_lever(i, own_area, common.increment, step.root, kDim);
      });
    }
    Tile tile(number);
    const bool has_tile = works && number < kTiles;
    for (int left = terms; left > 0; left -= kTermsAtOnce) {  // small terms first, for float's sake
      const int some = min(left, kTermsAtOnce);
      if (works) member.draw_terms(left - some, some, weights);
      __syncthreads();
      if (works) member.add_to_lever(some);
      if (has_tile) tile.add_terms(common, some);
      __syncthreads();
    }
    if (has_tile) tile.finish(common, step, tail != kNoTail, own_area);
    if (works && own_H) {
      member.for_own(kDim, [&](int i) {
        own_H[i] = lever_scale(step) * (common.lever[i] + (tail == kNoTail ? own_H[i] : 0));
      });
    }
    __syncthreads();
  }
}
