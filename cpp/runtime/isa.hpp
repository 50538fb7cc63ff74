// The choice of instruction set at run time.
#pragma once

#include <string>
#include <vector>

#include "runtime/kernels.hpp"

namespace bf {

// The instruction sets that this CPU can run, the fastest last.
std::vector<std::string> supported_isas();

// The one in use: that of set_isa, or else of the variable BLOCHFIT_ISA, or else the fastest.
std::string isa();
void set_isa(const std::string& name);

const Kernels& kernels();

template <class T>
const TypedKernels<T>& kernels() {
  if constexpr (sizeof(T) == sizeof(float)) {
    return kernels().single;
  } else {
    return kernels().twice;
  }
}

}  // namespace bf
