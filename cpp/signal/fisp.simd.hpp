// FISP by extended phase graph (Weigel, J Magn Reson Imaging 41:266, 2015).
//
// With every pulse about x the graph is real. Over the dephasing angle θ in a voxel,
//   Mx + i My = i Σ f[k] exp(i k θ)  for all k,     Mz = Σ z[k] cos(k θ)  for k ≥ 0.
// A pulse turns the even part f[k] + f[−k] against z[k], and leaves the odd part alone.
// The spoiler raises every k of f by one, which only moves the pointer.
#pragma once

#include "signal/spins.simd.hpp"

namespace bf::BF_ISA {

// Plays the train from Mz = z0, and returns the last Mz.
template <class S>
typename S::Value fisp(S& spins, typename S::Value z0) {
  using T = typename S::Scalar;
  using Value = typename S::Value;
  const Train& train = spins.train;
  const Index orders = fisp_orders(train.pulses);
  Value* const z = static_cast<Value*>(spins.task.states);
  Value* f = z + 2 * orders + train.pulses;
  f[0] = Value{};

  // Order k is heard after k TRs in the transverse plane at the earliest, and has decayed by
  // then. So the highest order is dropped while that leaves less than the tolerance.
  double shortest_ms = train.tr_ms[0];
  for (Index n = 0; n < train.pulses; ++n) {
    if (train.tr_ms[n] < shortest_ms) shortest_ms = train.tr_ms[n];
  }
  const T negligible = T(train.tolerance * train.tolerance);
  typename S::Interval to_echo, repetition, way_back;
  Index top = 0;
  const auto matters = [&] {
    spins.time(way_back, top * shortest_ms);
    const Vec<T> a = f[top].value(), b = f[-top].value(), c = z[top].value();
    const Vec<T> left = way_back.decay.value();
    return any((a * a + b * b + c * c) * left * left > negligible);
  };

  const auto one = constant<T>(1), half = constant<T>(0.5);
  for (Index n = 0; n < train.pulses; ++n) {
    spins.time(to_echo, train.te_ms[n]);
    spins.time(repetition, train.tr_ms[n]);
    const auto pulse = spins.pulse(n);
    const auto e2 = repetition.decay;

    // Order 0: excite, read, relax.
    pulse(f[0], z0);
    Value x{}, y = f[0] * to_echo.decay;
    if constexpr (!S::kReal) to_echo.precess(x, y);
    spins.read(x, y);
    f[0] = f[0] * e2;
    repetition.recover(z0);

    // The higher orders: excite and relax.
    const auto e1 = one - repetition.regrowth;
    const auto from_even = half * (pulse.cos - one), from_z = half * pulse.sin;
    for (Index k = 1; k <= top; ++k) {
      const Value ahead = f[k], behind = f[-k], stored = z[k], even = ahead + behind;
      const Value gain = even * from_even + stored * from_z;
      f[k] = (ahead + gain) * e2;
      f[-k] = (behind + gain) * e2;
      z[k] = (stored * pulse.cos - even * pulse.sin) * e1;
    }

    // Spoil.
    --f;
    ++top;
    f[-top] = f[1 - top] = z[top] = Value{};
    if (top > train.pulses - n) top = train.pulses - n;  // these have no time to come back
    if (n % 4 == 3) {
      while (top > 0 && !matters()) --top;
    }
  }
  return z0;
}

}  // namespace bf::BF_ISA
