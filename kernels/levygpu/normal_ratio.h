// Made by tables/normal_quantile.py, which says what these are.
#pragma once

#include "lane.h"

namespace levygpu {

// clang-format off
template <class R>
LEVYGPU_FN R normal_ratio(R x) {
  if constexpr (kDouble<R>) {
    R p = R(0.00025340410510144354);
    p = mul_add(p, x, R(0.011112479185420044));
    p = mul_add(p, x, R(0.1596155028953592));
    p = mul_add(p, x, R(1.0954501595084618));
    p = mul_add(p, x, R(4.179849477685659));
    p = mul_add(p, x, R(9.282165863581106));
    p = mul_add(p, x, R(11.771551013428331));
    p = mul_add(p, x, R(7.812178312975893));
    p = mul_add(p, x, R(2.086904928502303));
    R q = R(0.00017917760528991328);
    q = mul_add(q, x, R(0.007709697563135964));
    q = mul_add(q, x, R(0.106971106128667));
    q = mul_add(q, x, R(0.7020105709140781));
    q = mul_add(q, x, R(2.5473687764269095));
    q = mul_add(q, x, R(5.3448208508331225));
    q = mul_add(q, x, R(6.374985709700162));
    q = mul_add(q, x, R(3.975421392524337));
    q = mul_add(q, x, R(1.0));
    return quotient(p, q);
  } else {
    R p = R(0.06135842847032915f);
    p = mul_add(p, x, R(0.7879691976496508f));
    p = mul_add(p, x, R(3.008049219931499f));
    p = mul_add(p, x, R(4.36424026853596f));
    p = mul_add(p, x, R(2.0869049239090853f));
    R q = R(0.04337335517336091f);
    q = mul_add(q, x, R(0.5219778076215927f));
    q = mul_add(q, x, R(1.7924132141139155f));
    q = mul_add(q, x, R(2.32324334188364f));
    q = mul_add(q, x, R(1.0f));
    return quotient(p, q);
  }
}
// clang-format on

}  // namespace levygpu
