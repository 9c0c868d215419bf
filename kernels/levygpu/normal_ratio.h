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

template <class R>
LEVYGPU_FN R logit_ratio(R x) {
  if constexpr (kDouble<R>) {
    R p = R(7.453604271371397e-26);
    p = mul_add(p, x, R(3.035392467457271e-22));
    p = mul_add(p, x, R(2.748794216057931e-19));
    p = mul_add(p, x, R(8.506338608116305e-17));
    p = mul_add(p, x, R(1.1050892554802851e-14));
    p = mul_add(p, x, R(7.759222862695607e-13));
    p = mul_add(p, x, R(4.107690545684164e-11));
    p = mul_add(p, x, R(1.735785601427368e-09));
    p = mul_add(p, x, R(5.7986496778531176e-08));
    p = mul_add(p, x, R(1.561293605793202e-06));
    p = mul_add(p, x, R(3.342156933297406e-05));
    p = mul_add(p, x, R(0.0005631658257090541));
    p = mul_add(p, x, R(0.007141234879554134));
    p = mul_add(p, x, R(0.06737992383936446));
    p = mul_add(p, x, R(0.4160033960125514));
    p = mul_add(p, x, R(1.5957691216057308));
    R q = R(8.61644923280433e-28);
    q = mul_add(q, x, R(1.2057199244668303e-23));
    q = mul_add(q, x, R(2.1129682001414122e-20));
    q = mul_add(q, x, R(1.072148084761801e-17));
    q = mul_add(q, x, R(2.053924496687744e-15));
    q = mul_add(q, x, R(1.81885098971382e-13));
    q = mul_add(q, x, R(1.0449312945329886e-11));
    q = mul_add(q, x, R(4.914101891500457e-10));
    q = mul_add(q, x, R(1.7805306409266787e-08));
    q = mul_add(q, x, R(5.251745847099715e-07));
    q = mul_add(q, x, R(1.2095921318831927e-05));
    q = mul_add(q, x, R(0.00022502535286064555));
    q = mul_add(q, x, R(0.0030716563557020567));
    q = mul_add(q, x, R(0.03247246902550836));
    q = mul_add(q, x, R(0.21515154457436936));
    q = mul_add(q, x, R(1.0));
    return quotient(p, q);
  } else {
    R p = R(6.451779189656348e-12f);
    p = mul_add(p, x, R(6.682585096198518e-09f));
    p = mul_add(p, x, R(1.263043210327904e-06f));
    p = mul_add(p, x, R(7.189800123024575e-05f));
    p = mul_add(p, x, R(0.001990735792744898f));
    p = mul_add(p, x, R(0.03233170490805402f));
    p = mul_add(p, x, R(0.29832656816969483f));
    p = mul_add(p, x, R(1.595769123168255f));
    R q = R(1.3803672572278174e-13f);
    q = mul_add(q, x, R(5.380711711521454e-10f));
    q = mul_add(q, x, R(2.1427612230879901e-07f));
    q = mul_add(q, x, R(2.0042617723155673e-05f));
    q = mul_add(q, x, R(0.0006879146980581048f));
    q = mul_add(q, x, R(0.013867492602109895f));
    q = mul_add(q, x, R(0.1414085385084483f));
    q = mul_add(q, x, R(1.0f));
    return quotient(p, q);
  }
}
// clang-format on

}  // namespace levygpu
