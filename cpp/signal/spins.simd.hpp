// The steps from which the sequences are built, for one vector of voxels.
#pragma once

#include "signal/dual.simd.hpp"

namespace bf::BF_ISA {

// (a, b) ← (a cos + b sin, b cos − a sin). For (My, Mz) that is a pulse about x, which turns +z
// towards +y. For (Mx, My) it multiplies Mx + i My by exp(−i angle).
template <class Factor>
struct Rotation {
  Factor cos, sin;

  template <class Value>
  BF_INLINE void operator()(Value& a, Value& b) const {
    const Value turned = a * cos + b * sin;
    b = b * cos - a * sin;
    a = turned;
  }
};

// D is the mask of the derivatives. Real means that Mx stays 0.
template <class T, unsigned D, bool Real>
class Spins {
 public:
  using Scalar = T;
  using Value = Dual<T, D>;
  using Pulse = Rotation<Dual<T, D & bit(kB1)>>;
  static constexpr bool kReal = Real;

  // Relaxation and precession over a time.
  struct Interval {
    double ms = kAbsent;
    Dual<T, D & bit(kT1)> regrowth{};  // 1 − exp(−t/T1), which keeps its digits for a long T1
    Dual<T, D & bit(kT2)> decay{};     // exp(−t/T2)
    Rotation<Dual<T, D & bit(kB0)>> precess{};

    BF_INLINE void recover(Value& z) const { z = z + (constant<T>(1) - z) * regrowth; }

    BF_INLINE void fade(Value& x, Value& y) const {
      if constexpr (!Real) {
        precess(x, y);
        x = x * decay;
      }
      y = y * decay;
    }

    BF_INLINE void evolve(Value& x, Value& y, Value& z) const {
      fade(x, y);
      recover(z);
    }
  };

  // Copies, so that the compiler knows that writing the outputs does not change them.
  const Train train;
  const SignalTask<T> task;

  Spins(const Train& train, const SignalTask<T>& task, Index first)
      : train(train),
        task(task),
        first_(first),
        count_(task.last - first < kLanes<T> ? task.last - first : kLanes<T>),
        per_frame_(train.pulses / train.frames),
        share_(splat(T(1.0 / (per_frame_ * train.profile_size)))) {
    for (int lane = 0; lane < kLanes<T>; ++lane) {
      const double* tissue = task.tissue + first + (lane < count_ ? lane : count_ - 1);
      r1_[lane] = T(1 / tissue[kT1 * task.voxels]);
      r2_[lane] = T(1 / tissue[kT2 * task.voxels]);
      b0_[lane] = T(tissue[kB0 * task.voxels] / 1000);
      b1_[lane] = T(tissue[kB1 * task.voxels]);
    }
  }

  // Makes `interval` last `ms`. With constant times the exponentials are computed once.
  BF_INLINE void time(Interval& interval, double ms) const {
    if (__builtin_expect(interval.ms == ms, true)) return;
    interval.ms = ms;
    const T t = T(ms);
    Vec<T> exp, expm1;
    exponential<T>(-t * r1_, exp, expm1);
    interval.regrowth = dual<T, D & bit(kT1)>(-expm1, -exp * t * r1_ * r1_);
    exponential<T>(-t * r2_, exp, expm1);
    interval.decay = dual<T, D & bit(kT2)>(exp, exp * t * r2_ * r2_);
    if constexpr (!Real) {
      Vec<T> cos, sin;
      cos_sin<T>(t * b0_, cos, sin);
      const T rate = T(2 * kPi * ms / 1000);
      interval.precess = {dual<T, D & bit(kB0)>(cos, -sin * rate),
                          dual<T, D & bit(kB0)>(sin, cos * rate)};
    }
  }

  Interval wait(double ms) const {
    Interval interval;
    time(interval, ms);
    return interval;
  }

  // A pulse of `share` times the flip angle of pulse `index`, in the current part of the slice.
  BF_INLINE Pulse pulse(Index index, double share = 1) const {
    const double angle = share * train.profile[slice_] * train.flip_rad[index];
    Vec<T> cos, sin;
    if (task.rotations && share == 1) {
      const T* known = reinterpret_cast<const T*>(task.rotations + slice_ * train.pulses + index);
      cos = splat(known[0]);
      sin = splat(known[1]);
    } else {
      cos_sin<T>(T(angle / (2 * kPi)) * b1_, cos, sin);
    }
    return {dual<T, D & bit(kB1)>(cos, -sin * T(angle)),
            dual<T, D & bit(kB1)>(sin, cos * T(angle))};
  }

  // Starts a pass over the train. Only one that `records` writes its readouts.
  void begin(Index slice, bool records) {
    slice_ = slice;
    records_ = records;
    frame_ = heard_ = 0;
  }

  // Takes the readout Mx + i My of the next pulse.
  BF_INLINE void read(Value x, Value y) {
    if (!records_) return;
    if (per_frame_ > 1) {
      sum_x_ = x = heard_ == 0 ? x : sum_x_ + x;
      sum_y_ = y = heard_ == 0 ? y : sum_y_ + y;
      if (++heard_ < per_frame_) return;
      heard_ = 0;
    }
    write(task.outputs[0], x.value(), y.value());
    write_slope<kT1>(x, y);
    write_slope<kT2>(x, y);
    write_slope<kB0>(x, y);
    write_slope<kB1>(x, y);
    ++frame_;
  }

 private:
  static constexpr Index kAhead = 8;  // frames

  template <int P>
  BF_INLINE void write_slope(const Value& x, const Value& y) const {
    if constexpr ((D & bit(P)) != 0) {
      write(task.outputs[1 + P], x.template slope<P>(), y.template slope<P>());
    }
  }

  BF_INLINE void write(Complex<T>* output, Vec<T> re, Vec<T> im) const {
    if (!output) return;
    Complex<T>* to = output + frame_ * task.voxels + first_;
    // Frames lie too far apart for the processor to foresee them.
    if (frame_ + kAhead < train.frames) {
      __builtin_prefetch(to + kAhead * task.voxels + count_ - 1, 1);
    }
    if (__builtin_expect(count_ == kLanes<T> && slice_ == 0, true)) {
      store_complex<T>(to, re * share_, im * share_);
    } else {
      add(to, re * share_, im * share_, count_, slice_ == 0);
    }
  }

  static __attribute__((noinline)) void add(Complex<T>* to, Vec<T> re, Vec<T> im, Index count,
                                            bool first) {
    if (count == kLanes<T>) {
      Vec<T> old_re, old_im;
      load_complex<T>(to, old_re, old_im);
      return store_complex<T>(to, old_re + re, old_im + im);
    }
    T* parts = reinterpret_cast<T*>(to);
    for (int lane = 0; lane < count; ++lane) {
      parts[2 * lane] = re[lane] + (first ? 0 : parts[2 * lane]);
      parts[2 * lane + 1] = im[lane] + (first ? 0 : parts[2 * lane + 1]);
    }
  }

  Vec<T> r1_{}, r2_{}, b0_{}, b1_{};  // rates and off-resonance per millisecond
  Value sum_x_{}, sum_y_{};
  const Index first_, count_, per_frame_;
  const Vec<T> share_;
  Index slice_ = 0, frame_ = 0, heard_ = 0;
  bool records_ = false;
};

}  // namespace bf::BF_ISA
