// The planar area from one word of the fast stream, by one polynomial in float. A draw far in a
// tail takes the float table of quantile.h instead. docs/fast.md has the polynomial's variables.
#pragma once

#include "planar_polynomial.h"
#include "quantile.h"

namespace levygpu {

// The words of an element's first block are its increments' two, and then its area's.
constexpr u32 kPlanarWord = 2;

template <class R>
LEVYGPU_RARE R area_by_float_table(const float* table, Draw<Single<R>> draw, Pair<R> dW, R root_h) {
  using F = Single<R>;
  const R given[] = {dW.first, dW.second};
  F x[2];
  const R scale = standardise(given, root_h, x);
  const Step<F> unit{F(1), F(1), F(1)};
  return widened<R>(area_by_fine_cell(table, folded(draw), Pair<F>{x[0], x[1]}, unit)) * scale;
}

// The part of the area's work that does not wait for the increments.
template <class F>
struct ShortLogit {
  Word<F> word;
  F tail, logit, t;

  LEVYGPU_FN explicit ShortLogit(const Word<F>& word)
      : word(word),
        tail(short_tail<F>(word)),
        logit(rough_log2_ratio(tail, F(1) - tail)),
        t(inverse_root(mul_add(logit, logit, F(kLogitOffset))) - F(kCentreOfT)) {}
};

// `whole()` gives the word's whole draw. An a2 that was Drawn cannot be huge.
template <bool Drawn, class R, class F, class Whole>
LEVYGPU_FN R area_given_a2(const float* table, int terms, const ShortLogit<F>& u,
                           const Whole& whole, Pair<R> dW, const Step<R>& step, F a2) {
  const F two_plus_a2 = a2 + F(2), s = inverse_root(two_plus_a2);
  const F ratio = planar_ratio(terms, u.t, mul_add(s, s, F(-kCentreOfV)));
  const R area = widened<R>(ratio * flip_sign(u.logit * (two_plus_a2 * s), u.word)) * step.h;
  // Otherwise the draw is in a tail, a2 overflows, h is 0, or dW is not finite.
  auto usual = u.tail >= F(kPolynomialTail);
  if constexpr (!Drawn) usual = usual & (a2 < F(kHuge<F>));
  if (!rarely(any(!usual))) return area;
  return select_wide(usual, area, area_by_float_table(table, whole(), dW, step.root));
}

template <class R, class F, class Whole>
LEVYGPU_FN R area_by_polynomial(const float* table, int terms, const ShortLogit<F>& u,
                                const Whole& whole, Pair<R> dW, const Step<R>& step) {
  const F x = narrowed(dW.first * step.inverse_root), y = narrowed(dW.second * step.inverse_root);
  return area_given_a2<false>(table, terms, u, whole, dW, step, mul_add(x, x, y * y));
}

// An element's first block, which has all that the plane needs.
template <class F>
struct PlanarBlock {
  const Stream<F>& stream;
  Block<F> words;
  ShortLogit<F> u;

  LEVYGPU_FN explicit PlanarBlock(const Stream<F>& stream)
      : stream(stream), words(stream.block(high_words(Purpose::wiener), 0)), u(words.second.high) {}

  LEVYGPU_FN auto whole(u32 number) const {
    return [this, number]() LEVYGPU_LAMBDA {
      return Draw<F>{word_in(words, number), low_word<F>(stream, Purpose::wiener, number, 0)};
    };
  }

  LEVYGPU_FN NormalPair<F> normals() const {
    return short_normal_pair<F>(words.first.high, words.first.low, whole(0));
  }

  template <class R>
  LEVYGPU_FN R area(const float* table, int terms, Pair<R> dW, const Step<R>& step) const {
    return area_by_polynomial(table, terms, u, whole(kPlanarWord), dW, step);
  }
};

// A step's increments and their area, for a time loop. It takes a2 from the normals' radius.
template <class R>
LEVYGPU_FN void draw_plane(const float* table, int terms, u64 key, u64 index, const Step<R>& step,
                           R* noise) {
  const Stream<Single<R>> stream(key, index);
  const PlanarBlock<Single<R>> block(stream);
  const NormalPair<Single<R>> z = block.normals();
  const Pair<R> dW = scaled_pair(step.root, z);
  noise[0] = dW.first, noise[1] = dW.second;
  noise[2] = area_given_a2<true>(table, terms, block.u, block.whole(kPlanarWord), dW, step,
                                 z.squared_length);
}

// Given `drawn`, it draws the increments into that instead of reading `dW`. The matrix in `plane`
// is then the covariance's root, and otherwise its inverse.
template <class R, class T>
LEVYGPU_FN void fast_planar(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                            u64 offset, const u64* keys, u64 run, T* drawn, const float* table,
                            const T* plane, int terms) {
  const Step<R> step = load_step(at, h_each, h);
  expect_soon(at, area);
  if (drawn) expect_soon(at, drawn, 2);
  const Stream<Single<R>> stream({at.first, at.size}, Origin{key, offset, keys, run});
  const PlanarBlock<Single<R>> block(stream);
  Pair<R> increment;
  if (drawn) {
    increment = scaled_pair(step.root, block.normals());
    const Pair<R> coloured = in_plane(plane, increment);
    store_pair(coloured.first, coloured.second, drawn + 2 * at.first, at.size);
  } else {
    load_pair(increment.first, increment.second, dW + 2 * at.first, at.size);
    increment = in_plane(plane, increment);
  }
  const R standard = block.area(table, terms, increment, step);
  store(in_plane(plane, standard), area + at.first, at.size);
}

}  // namespace levygpu
