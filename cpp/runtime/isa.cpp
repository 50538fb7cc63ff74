#include "runtime/isa.hpp"

#include <atomic>
#include <cstdlib>
#include <stdexcept>

namespace bf {

namespace baseline {
extern const Kernels table;
}
namespace avx2 {
extern const Kernels table;
}
namespace avx512 {
extern const Kernels table;
}

namespace {

struct Choice {
  std::string name;
  const Kernels* table;
};

const std::vector<Choice>& choices() {
  static const std::vector<Choice> found = [] {
#ifdef __aarch64__
    std::vector<Choice> list{{"neon", &baseline::table}};
#else
    std::vector<Choice> list{{"baseline", &baseline::table}};
#endif
#ifdef BF_HAVE_AVX
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
      list.push_back({"avx2", &avx2::table});
    }
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
      list.push_back({"avx512", &avx512::table});
    }
#endif
    return list;
  }();
  return found;
}

const Choice& find(const std::string& name) {
  std::string names;
  for (const Choice& choice : choices()) {
    if (choice.name == name) return choice;
    names += (names.empty() ? "" : ", ") + choice.name;
  }
  throw std::invalid_argument("the instruction set '" + name +
                              "' (BLOCHFIT_ISA) is not one that this CPU runs: " + names);
}

std::atomic<const Choice*> chosen{nullptr};

const Choice& current() {
  if (!chosen) {
    const char* forced = std::getenv("BLOCHFIT_ISA");
    chosen = forced && *forced ? &find(forced) : &choices().back();
  }
  return *chosen;
}

}  // namespace

std::vector<std::string> supported_isas() {
  std::vector<std::string> names;
  for (const Choice& choice : choices()) names.push_back(choice.name);
  return names;
}

std::string isa() { return current().name; }
void set_isa(const std::string& name) { chosen = &find(name); }
const Kernels& kernels() { return *current().table; }

}  // namespace bf
