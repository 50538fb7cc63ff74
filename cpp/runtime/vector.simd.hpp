// Vectors of the width that this instruction set has, and the few functions that we need of them.
#pragma once

#include <utility>

#include "runtime/types.hpp"

#define BF_INLINE inline __attribute__((always_inline))

namespace bf::BF_ISA {

template <class T>
struct VectorOf;
template <>
struct VectorOf<float> {
  typedef float Real __attribute__((vector_size(BF_VECTOR_BYTES)));
  typedef std::uint32_t Bits __attribute__((vector_size(BF_VECTOR_BYTES)));
  static constexpr int kMantissa = 23, kBias = 127, kExpTerms = 7, kSineTerms = 5;
  static constexpr float kRounder = 0x1.8p23f, kExpLimit = 87;
};
template <>
struct VectorOf<double> {
  typedef double Real __attribute__((vector_size(BF_VECTOR_BYTES)));
  typedef std::uint64_t Bits __attribute__((vector_size(BF_VECTOR_BYTES)));
  static constexpr int kMantissa = 52, kBias = 1023, kExpTerms = 13, kSineTerms = 9;
  static constexpr double kRounder = 0x1.8p52, kExpLimit = 708;
};

template <class T>
using Vec = typename VectorOf<T>::Real;
template <class T>
constexpr int kLanes = BF_VECTOR_BYTES / sizeof(T);

template <class T>
BF_INLINE Vec<T> splat(T value) {
  return value - Vec<T>{};
}

template <class T>
BF_INLINE Vec<T> load(const T* from) {
  Vec<T> vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class T>
BF_INLINE void store(T* to, Vec<T> vector) {
  __builtin_memcpy(to, &vector, sizeof vector);
}

template <class V>
BF_INLINE auto sum(V vector) {
  auto total = vector[0];
  for (unsigned lane = 1; lane < sizeof vector / sizeof total; ++lane) total += vector[lane];
  return total;
}

template <class V>
BF_INLINE V root(V vector) {
  for (unsigned lane = 0; lane < sizeof vector / sizeof vector[0]; ++lane) {
    vector[lane] = __builtin_sqrt(vector[lane]);
  }
  return vector;
}

// Whether a comparison holds in any lane.
template <class Mask>
BF_INLINE bool any(Mask mask) {
  std::uint64_t words[BF_VECTOR_BYTES / 8], all = 0;
  __builtin_memcpy(words, &mask, sizeof mask);
  for (const std::uint64_t word : words) all |= word;
  return all != 0;
}

// Lane l of the result is lane pick(l) of a and b laid end to end.
template <class T, class Pick, int... L>
BF_INLINE Vec<T> shuffle(Vec<T> a, Vec<T> b, Pick pick, std::integer_sequence<int, L...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, pick(L)...);
#else
  return __builtin_shuffle(a, b, typename VectorOf<T>::Bits{pick(L)...});
#endif
}

template <class T, class Pick>
BF_INLINE Vec<T> shuffle(Vec<T> a, Vec<T> b, Pick pick) {
  return shuffle<T>(a, b, pick, std::make_integer_sequence<int, kLanes<T>>());
}

template <class T>
BF_INLINE void load_complex(const Complex<T>* from, Vec<T>& re, Vec<T>& im) {
  const T* parts = reinterpret_cast<const T*>(from);
  const Vec<T> low = load(parts), high = load(parts + kLanes<T>);
  re = shuffle<T>(low, high, [](unsigned l) { return 2 * l; });
  im = shuffle<T>(low, high, [](unsigned l) { return 2 * l + 1; });
}

template <class T>
BF_INLINE void store_complex(Complex<T>* to, Vec<T> re, Vec<T> im) {
  T* parts = reinterpret_cast<T*>(to);
  store(parts, shuffle<T>(re, im, [](unsigned l) { return l / 2 + l % 2 * kLanes<T>; }));
  store(parts + kLanes<T>,
        shuffle<T>(re, im, [](unsigned l) { return (kLanes<T> + l) / 2 + l % 2 * kLanes<T>; }));
}

constexpr double inverse_factorial(int n) { return n < 2 ? 1.0 : inverse_factorial(n - 1) / n; }

// Σ x^j / (First + Step j)! over Terms terms.
template <class T, int First, int Step, int Terms>
BF_INLINE Vec<T> series(Vec<T> x) {
  constexpr T coefficient = T(inverse_factorial(First));
  if constexpr (Terms == 1) {
    return splat(coefficient);
  } else {
    return coefficient + x * series<T, First + Step, Step, Terms - 1>(x);
  }
}

// exp(x), and exp(x) − 1 without cancellation.
template <class T>
BF_INLINE void exponential(Vec<T> x, Vec<T>& exp, Vec<T>& expm1) {
  using Traits = VectorOf<T>;
  x = x < -Traits::kExpLimit ? splat(-Traits::kExpLimit) : x;
  x = x > Traits::kExpLimit ? splat(Traits::kExpLimit) : x;
  // Adding kRounder rounds to an integer n, and leaves n in the low bits.
  const Vec<T> shifted = x * T(1.4426950408889634) + Traits::kRounder;
  const Vec<T> n = shifted - Traits::kRounder;
  const Vec<T> rest = x - n * T(0.693145751953125) - n * T(1.4286068203094173e-06);
  const auto power =
      (Vec<T>)(((typename Traits::Bits)shifted + Traits::kBias) << Traits::kMantissa);
  const Vec<T> tail = power * rest * series<T, 1, 1, Traits::kExpTerms>(rest);
  exp = power + tail;
  expm1 = (power - 1) + tail;
}

// The cosine and sine of an angle in whole turns.
template <class T>
BF_INLINE void cos_sin(Vec<T> turns, Vec<T>& cos, Vec<T>& sin) {
  using Traits = VectorOf<T>;
  const Vec<T> shifted = 4 * turns + Traits::kRounder;
  const auto quarter = (typename Traits::Bits)shifted;
  const Vec<T> rest = (4 * turns - (shifted - Traits::kRounder)) * T(kPi / 2);
  const Vec<T> c = series<T, 0, 2, Traits::kSineTerms>(-rest * rest);
  const Vec<T> s = rest * series<T, 1, 2, Traits::kSineTerms>(-rest * rest);
  cos = (quarter & 1) != 0 ? -s : c;
  sin = (quarter & 1) != 0 ? c : s;
  cos = (quarter & 2) != 0 ? -cos : cos;
  sin = (quarter & 2) != 0 ? -sin : sin;
}

}  // namespace bf::BF_ISA
