// Spoiled gradient echo: no transverse magnetisation survives a TR.
#pragma once

#include "signal/spins.simd.hpp"

namespace bf::BF_ISA {

// Plays the train from Mz = z, and returns the last Mz.
template <class S>
typename S::Value flash(S& spins, typename S::Value z) {
  const Train& train = spins.train;
  typename S::Interval to_echo, repetition;
  for (Index n = 0; n < train.pulses; ++n) {
    typename S::Value x{}, y{};
    spins.pulse(n)(y, z);
    if constexpr (!S::kReal) {
      spins.time(to_echo, train.te_ms[n]);
      to_echo.precess(x, y);
    }
    spins.read(x, y);
    spins.time(repetition, train.tr_ms[n]);
    repetition.recover(z);
  }
  return z;
}

}  // namespace bf::BF_ISA
