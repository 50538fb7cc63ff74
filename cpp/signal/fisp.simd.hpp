// FISP by extended phase graph (Weigel, J Magn Reson Imaging 41:266, 2015).
//
// Over the dephasing angle θ in a voxel,
//   Mx + i My = Σ (x[k] + i y[k]) exp(i k θ)     for all k,
//   Mz = Σ z[k] cos(k θ) + w[k] sin(k θ)         for k ≥ 0.
// A pulse about x turns My against Mz: y[k] + y[−k] against z[k], and x[k] − x[−k] against w[k].
// On resonance x and w stay 0. The spoiler raises every k by one, which only moves the pointers.
#pragma once

#include "signal/spins.simd.hpp"

namespace bf::BF_ISA {

// Plays the train from Mz = z0, and returns the last Mz.
template <class S>
typename S::Value fisp(S& spins, typename S::Value z0) {
  using T = typename S::Scalar;
  using Value = typename S::Value;
  const Train& train = spins.train;
  Value* const z = static_cast<Value*>(spins.task.states);
  Value* const w = z + fisp_states(train.pulses) / 2;
  const Index start = 2 * fisp_orders(train.pulses) + train.pulses;
  Value *y = z + start, *x = w + start;
  x[0] = y[0] = Value{};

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
    const auto square = [](const Value& value) { return value.value() * value.value(); };
    Vec<T> energy = square(y[top]) + square(y[-top]) + square(z[top]);
    if constexpr (!S::kReal) energy += square(x[top]) + square(x[-top]) + square(w[top]);
    return any(energy * square(way_back.decay) > negligible);
  };

  const auto one = constant<T>(1), half = constant<T>(0.5);
  for (Index n = 0; n < train.pulses; ++n) {
    spins.time(to_echo, train.te_ms[n]);
    spins.time(repetition, train.tr_ms[n]);
    const auto pulse = spins.pulse(n);

    // Order 0: excite, read, relax.
    pulse(y[0], z0);
    Value heard_x = S::kReal ? Value{} : x[0], heard_y = y[0];
    to_echo.fade(heard_x, heard_y);
    spins.read(heard_x, heard_y);
    repetition.evolve(x[0], y[0], z0);

    // The higher orders: excite and relax.
    const auto e1 = one - repetition.regrowth;
    const auto from_my = half * (pulse.cos - one), from_mz = half * pulse.sin;
    const auto turn = [&](const Value& my, Value& mz) {  // returns half of what My gains
      const Value gain = my * from_my + mz * from_mz;
      mz = (mz * pulse.cos - my * pulse.sin) * e1;
      return gain;
    };
    for (Index k = 1; k <= top; ++k) {
      Value ahead = y[k], behind = y[-k];
      const Value even = turn(ahead + behind, z[k]);
      ahead = ahead + even;
      behind = behind + even;
      if constexpr (!S::kReal) {
        const Value odd = turn(x[k] - x[-k], w[k]);
        x[k] = x[k] + odd;
        x[-k] = x[-k] - odd;
      }
      repetition.fade(x[k], ahead);
      repetition.fade(x[-k], behind);
      y[k] = ahead;
      y[-k] = behind;
    }

    // Spoil.
    --x, --y, ++top;
    y[-top] = y[1 - top] = z[top] = Value{};
    if constexpr (!S::kReal) x[-top] = x[1 - top] = w[top] = Value{};
    if (top > train.pulses - n) top = train.pulses - n;  // these have no time to come back
    if (n % 4 == 3) {
      while (top > 0 && !matters()) --top;
    }
  }
  return z0;
}

}  // namespace bf::BF_ISA
