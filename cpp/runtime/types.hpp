// Types that the whole core shares.
#pragma once

#include <complex>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>

namespace bf {

using Index = std::int64_t;
template <class T>
using Complex = std::complex<T>;

constexpr double kPi = 3.14159265358979323846;
constexpr std::size_t kAlignment = 64;  // a cache line, and the widest vector

constexpr Index blocks_of(Index count, Index size) { return (count + size - 1) / size; }
constexpr Index round_up(Index count, Index size) { return blocks_of(count, size) * size; }

// Aligned memory that starts as zeros.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index count)
      : data_(static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t(kAlignment)))) {
    std::memset(static_cast<void*>(data_.get()), 0, count * sizeof(T));
  }
  T* data() const { return data_.get(); }
  T& operator[](Index index) const { return data_.get()[index]; }

 private:
  struct Release {
    void operator()(T* data) const { ::operator delete(data, std::align_val_t(kAlignment)); }
  };
  std::unique_ptr<T, Release> data_;
};

}  // namespace bf
