// Balanced SSFP: one isochromat, which no gradient dephases.
#pragma once

#include "signal/spins.simd.hpp"

namespace bf::BF_ISA {

// Multiplies x + i y by a unit complex number.
template <class S>
BF_INLINE void rephase(const Complex<double>& by, typename S::Value& x, typename S::Value& y) {
  using T = typename S::Scalar;
  const double* parts = reinterpret_cast<const double*>(&by);
  if constexpr (S::kReal) {
    y = y * constant<T>(parts[0]);
  } else {
    Rotation<Dual<T, 0>>{constant<T>(parts[0]), constant<T>(-parts[1])}(x, y);
  }
}

// Plays the train from Mz = z, and returns the last Mz.
template <class S>
typename S::Value bssfp(S& spins, typename S::Value z) {
  const Train& train = spins.train;
  typename S::Value x{}, y{};
  if (train.half_pulse_ms != kAbsent) {
    spins.pulse(0, -0.5)(y, z);
    spins.wait(train.half_pulse_ms).evolve(x, y, z);
  }
  typename S::Interval to_echo, to_pulse;
  for (Index n = 0; n < train.pulses; ++n) {
    spins.time(to_echo, train.te_ms[n]);
    const double rest_ms = train.tr_ms[n] - train.te_ms[n];
    if (rest_ms == to_echo.ms && rest_ms != to_pulse.ms) to_pulse = to_echo;
    spins.time(to_pulse, rest_ms);

    rephase<S>(train.turn[n], x, y);
    spins.pulse(n)(y, z);
    to_echo.evolve(x, y, z);
    auto heard_x = x, heard_y = y;
    rephase<S>(train.receiver[n], heard_x, heard_y);
    spins.read(heard_x, heard_y);
    to_pulse.evolve(x, y, z);
  }
  return z;
}

}  // namespace bf::BF_ISA
