// The one place that starts threads.
//
// Work is cut into tasks whose bounds do not depend on the number of threads, and no two tasks
// add to one value. So results do not depend on the number of threads either.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "runtime/types.hpp"

namespace bf {

// OpenMP's default until it is set. It is 1 in a forked child, whose OpenMP pool may be dead.
int threads();
void set_threads(int count);

// `check` runs on the calling thread about 20 times a second. It ends the work by throwing.
void set_interrupt_check(void (*check)());

// Runs task(index, worker) for every index below `count`, with worker < `workers`.
// The first exception stops the remaining tasks and is thrown again here.
void parallel_for(Index count, int workers, const std::function<void(Index, int)>& task);

// Runs body(first, last) over [0, count) in ranges of `size`.
template <class Body>
void parallel_ranges(Index count, Index size, const Body& body) {
  parallel_for(blocks_of(count, size), threads(),
               [&](Index block, int) { body(block * size, std::min(count, (block + 1) * size)); });
}

// Runs task(index, scratch), where each thread has a scratch object of its own from make().
// Its memory should be in Buffers, so that no two threads write to one cache line.
template <class Make, class Task>
void parallel_with(Index count, const Make& make, const Task& task) {
  const int workers = static_cast<int>(std::clamp<Index>(count, 1, threads()));
  std::vector<decltype(make())> scratch;
  for (int worker = 0; worker < workers; ++worker) scratch.push_back(make());
  parallel_for(count, workers, [&](Index index, int worker) { task(index, scratch[worker]); });
}

}  // namespace bf
