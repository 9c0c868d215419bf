// The areas of one noise, the hub, with each of the others, at a cost that is linear in them:
//
//   A[0, j] = H dW[j] + sqrt(S) Z[j],    S = the integral of (W - its mean)^2,
//
// with H and S the hub's, and Z independent normals. They come from a rule of wishart.h, so the law
// is that of the Wishart method's first row. docs/wishart.md derives it.
#pragma once

#include "wishart.h"

namespace levygpu {

template <class R>
struct Hub {
  R space_time, deviation;  // H and sqrt(S)
};

template <class R, class T>
LEVYGPU_SHARED Hub<R> draw_hub(const Stream<R>& stream, const T* rule, const R& dW, const R& normal,
                               const Step<R>& step) {
  const R w = select(step.h > R(0), dW * step.inverse_root, R(0));
  const R shift = w * R(T(-kRootZeta2 / kRootHalf));
  const T block_weight = rule[kBlockRootWeight] * rule[kBlockRootWeight];
  R spread = R(block_weight) * chi_square(stream, 0, 2 * int(rule[kFreedom]), normal), lever = R(0);
  spread = mul_add(R(2 * rule[kIdentityWeight]), mul_add(w, w, R(1)), spread);
  LEVYGPU_ROLLED
  for (int v = 0; v < int(rule[kVectors]); ++v) {
    const T* numbers = rule + kRuleHeader + 2 * v;
    const Pair<R> z = draw_normals(stream, Purpose::star, u32(v));
    const R alpha = R(numbers[0]) * z.first;
    const R beta = mul_add(R(numbers[1]), shift, R(numbers[0]) * z.second);
    spread = mul_add(alpha, alpha, mul_add(beta, beta, spread));
    lever = mul_add(R(numbers[1]), z.first, lever);
  }
  lever = mul_add(R(T(kRootZeta2)), lever, R(root(rule[kIdentityWeight])) * normal);
  return {lever_scale(step) * lever, bridge_scale(step) * root(spread)};
}

template <class R, class T>
LEVYGPU_FN void star_areas(const Stream<R>& stream, const T* rule, const R* dW, int dim,
                           const Step<R>& step, R* area) {
  Normals<R> normals{stream, 1, 0, R(0)};
  const Hub<R> hub = draw_hub(stream, rule, dW[0], normals.next(), step);
  for_each<kSmallDim>(dim - 1, [&](int j) LEVYGPU_LAMBDA {
    area[j] = mul_add(hub.space_time, dW[j + 1], hub.deviation * normals.next());
  });
}

}  // namespace levygpu
