#include "runtime/parallel.hpp"

#include <pthread.h>

#include <atomic>
#include <chrono>
#include <exception>

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace bf {
namespace {

std::atomic<int> requested_threads{0};
std::atomic<bool> forked{false};
std::atomic<void (*)()> interrupt_check{nullptr};
[[maybe_unused]] const int fork_watch = pthread_atfork(nullptr, nullptr, [] { forked = true; });

// Decayed signals pass through the subnormal numbers, which x86 handles a hundred times slower.
class FlushSubnormals {
#ifdef __SSE2__
 public:
  FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_;
#endif
};

void poll_interrupt() {
  using Clock = std::chrono::steady_clock;
  thread_local Clock::time_point last = Clock::now();
  if (Clock::now() - last < std::chrono::milliseconds(50)) return;
  last = Clock::now();
  if (const auto check = interrupt_check.load()) check();
}

}  // namespace

int threads() {
#ifdef _OPENMP
  if (!forked) return requested_threads > 0 ? requested_threads.load() : omp_get_max_threads();
#endif
  return 1;
}

void set_threads(int count) { requested_threads = count; }

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void parallel_for(Index count, int workers, const std::function<void(Index, int)>& task) {
  std::atomic<Index> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  workers = static_cast<int>(std::min<Index>(workers, count));
  // Neighbouring tasks go to one thread, so that threads seldom share a cache line.
  const Index run = std::max<Index>(1, count / (16 * std::max(workers, 1)));
  const auto work = [&](int worker) {
    [[maybe_unused]] const FlushSubnormals flush;
    try {
      for (Index first; (first = next.fetch_add(run)) < count;) {
        for (Index index = first; index < std::min(count, first + run) && !failed; ++index) {
          task(index, worker);
          if (worker == 0) poll_interrupt();
        }
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  if (workers <= 1) {
    work(0);
  } else {
#ifdef _OPENMP
#pragma omp parallel num_threads(workers)
    work(omp_get_thread_num());
#else
    work(0);
#endif
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace bf
