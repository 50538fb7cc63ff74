// Signals of pulse trains, with their exact derivatives.
#pragma once

#include "runtime/types.hpp"

namespace bf {

enum class SequenceKind { kBssfp, kFisp, kFlash };

// A tissue is four rows of values. An output is the signal, or its derivative in one of them.
enum Parameter { kT1, kT2, kB0, kB1, kParameters };
constexpr int kOutputs = 1 + kParameters;

constexpr double kAbsent = -1;  // for a time whose event the train does not have

struct Train {
  SequenceKind kind;
  Index frames, pulses;  // a frame is the mean over pulses / frames pulses
  const double *flip_rad, *tr_ms, *te_ms;
  const double* profile;  // relative flip angles across the slice
  Index profile_size;
  double ti_ms = 0, inversion_efficiency = 1, recovery_ms = kAbsent;

  // bSSFP works in the frame of the current pulse. It multiplies Mx + i My by `turn` before a
  // pulse, and what it reads by `receiver`.
  const Complex<double>*turn = nullptr, *receiver = nullptr;
  double half_pulse_ms = kAbsent;

  double tolerance = 0;  // FISP drops dephasing orders that contribute less
};

// `tissue` is (kParameters, voxels). Each output that is not null gets (frames, voxels).
template <class T>
void simulate(const Train& train, const double* tissue, Index voxels,
              Complex<T>* const (&outputs)[kOutputs]);

// The part of that work which one call of the vector kernel does.
template <class T>
struct SignalTask {
  const double* tissue;
  Index voxels, first, last;
  Complex<T>* outputs[kOutputs];
  bool real;                    // on resonance, with phases of 0° and 180°: Mx stays 0
  const Complex<T>* rotations;  // exp(i flip) as (profile, pulses) if all voxels share one B1
  void* states;                 // room for fisp_states(pulses) values with all their derivatives
};

constexpr Index fisp_orders(Index pulses) { return pulses / 2 + 3; }
constexpr Index fisp_states(Index pulses) { return 2 * (pulses + 3 * fisp_orders(pulses)); }

}  // namespace bf
