#include "fourier/gridding.hpp"

#include <cmath>
#include <numeric>

#include "fourier/fft.hpp"
#include "runtime/isa.hpp"
#include "runtime/parallel.hpp"

namespace bf {
namespace {

using Value = Complex<float>;

constexpr Index kTile = 64;
constexpr Index kStretch = 1 << 15;  // points that are sorted together
constexpr Index kChunk = 512;        // points whose values are turned into cells at a time

double window(double cells) {
  const double z = cells / (kWindowTaps / 2);
  return std::exp(2.3 * kWindowTaps * (std::sqrt(std::max(0.0, 1 - z * z)) - 1));
}

const float* window_table() {
  static const std::vector<float> table = [] {
    std::vector<float> taps(8 * (kWindowSteps + 2));
    for (Index step = 0; step < kWindowSteps + 2; ++step) {
      for (Index tap = 0; tap < kWindowTaps; ++tap) {
        taps[8 * step + tap] =
            float(window(double(step) / kWindowSteps + kWindowTaps / 2 - 1 - tap));
      }
    }
    return taps;
  }();
  return table.data();
}

// One axis: where each voxel lies on the fine grid, and the factor that undoes the window there.
struct Axis {
  Index side, fine, distance;
  std::vector<Index> places;
  std::vector<float> gains;
  Fft<float> fft;

  Axis(Index voxels, Index cells, bool inverse)
      : side(voxels),
        fine(cells),
        distance(round_up(cells, 8) | 8),  // an odd number of cache lines avoids conflicts
        fft({cells}, kCellChannels, distance, inverse) {
    constexpr Index kNodes = 12;  // of the midpoint rule, in each cell
    std::vector<double> heights;
    for (Index node = 0; node < kNodes * kWindowTaps / 2; ++node) {
      heights.push_back(window((node + 0.5) / kNodes));
    }
    for (Index r = -(side / 2); r < side - side / 2; ++r) {
      double transform = 0, node = 0.5;
      for (const double height : heights) {
        transform += height * std::cos(2 * kPi * r * node++ / double(kNodes * fine));
      }
      places.push_back(r < 0 ? r + fine : r);
      gains.push_back(float(0.5 * kNodes / transform));
    }
  }
};

// The points, in stretches that are sorted by tiles of the fine grid. So both the cells and the
// values in use stay in the cache.
struct Route {
  std::vector<Index> order;
  std::vector<Spot> spots;

  explicit Route(const Plane& plane) : order(plane.points), spots(plane.points) {
    const auto spot = [&](Index point) {
      Spot found;
      for (int axis = 0; axis < 2; ++axis) {
        const double turns = plane.radians[2 * point + axis] * (0.5 / kPi) + 1;
        const double place = turns * double(plane.fine[axis]);
        const Index first = Index(place) - (kWindowTaps / 2 - 1);
        found.first[axis] = std::int32_t(first - (first < plane.fine[axis] ? 0 : plane.fine[axis]));
        found.step[axis] = float((place - double(Index(place))) * kWindowSteps);
      }
      return found;
    };
    const Index across = blocks_of(plane.fine[1], kTile);
    const auto tile = [&](const Spot& at) {
      return at.first[0] / kTile * across + at.first[1] / kTile;
    };
    parallel_ranges(plane.points, kStretch, [&](Index first, Index last) {
      std::vector<Index> next(blocks_of(plane.fine[0], kTile) * across + 1);
      next[0] = first;
      for (Index point = first; point < last; ++point) ++next[tile(spot(point)) + 1];
      std::partial_sum(next.begin(), next.end(), next.begin());
      for (Index point = first; point < last; ++point) {
        const Spot at = spot(point);
        const Index rank = next[tile(at)]++;
        order[rank] = point;
        spots[rank] = at;
      }
    });
  }
};

// The memory and the stages of one group of channels. Of the columns, only the image's are
// transformed.
class Gridder {
 public:
  Gridder(const Route& route, const Axis& y, const Axis& x)
      : route_(route),
        points_(route.order.size()),
        y_(y),
        x_(x),
        row_size_((x.fine + kWindowTaps) * kCellChannels),
        column_size_(kCellChannels * y.distance + 8),
        cells_((y.fine + kWindowTaps) * row_size_),
        columns_(x.side * column_size_),
        before_(kCellChannels * std::max(x.distance, y.distance)),
        after_(kCellChannels * std::max(x.distance, y.distance)),
        chunk_(kChunk * kCellChannels) {}

  void to_points(const Value* images, Index channels, Value* values) {
    clear(before_, kCellChannels * y_.distance);
    for (Index column = 0; column < x_.side; ++column) {
      each_voxel(column, channels, [&](Index voxel, Index place, float gain) {
        before_[place] = images[voxel] * gain;
      });
      y_.fft(before_.data(), &columns_[column * column_size_]);
    }
    clear(before_, kCellChannels * x_.distance);
    for (Index row = 0; row < y_.fine; ++row) {
      each_column(row, [&](Value& stored, Index place) { copy(before_[place], stored); });
      x_.fft(before_.data(), after_.data());
      each_cell(row, [&](Value& cell, Index place) { copy(cell, after_[place]); });
    }
    each_repeat([](Value& repeat, Value& first) { repeat = first; });
    for (Index first = 0; first < points_; first += kChunk) {
      kernels().collect(task(first));
      each_value(first, channels, [&](Value& held, Index index) { copy(values[index], held); });
    }
  }

  void to_grid(const Value* values, Index channels, Value* images) {
    clear(cells_, (y_.fine + kWindowTaps) * row_size_);
    for (Index first = 0; first < points_; first += kChunk) {
      each_value(first, channels, [&](Value& held, Index index) { copy(held, values[index]); });
      kernels().spread(task(first));
    }
    each_repeat([](Value& repeat, Value& first) { first += repeat; });
    for (Index row = 0; row < y_.fine; ++row) {
      each_cell(row, [&](Value& cell, Index place) { copy(before_[place], cell); });
      x_.fft(before_.data(), after_.data());
      each_column(row, [&](Value& stored, Index place) { copy(stored, after_[place]); });
    }
    for (Index column = 0; column < x_.side; ++column) {
      y_.fft(&columns_[column * column_size_], after_.data());
      each_voxel(column, channels, [&](Index voxel, Index place, float gain) {
        images[voxel] = after_[place] * gain;
      });
    }
  }

 private:
  // In one move, where an assignment takes two.
  static void copy(Value& to, const Value& from) { std::memcpy(&to, &from, sizeof to); }
  static void clear(Buffer<Value>& buffer, Index count) { std::fill_n(buffer.data(), count, 0.0f); }

  GridTask task(Index first) const {
    return {x_.fine + kWindowTaps,
            cells_.data(),
            window_table(),
            route_.spots.data() + first,
            std::min(kChunk, points_ - first),
            chunk_.data()};
  }

  // The loops below pair the values of one stage with their places in the next.
  template <class Pair>
  void each_voxel(Index column, Index channels, const Pair& pair) {
    for (Index c = 0; c < channels; ++c) {
      for (Index row = 0; row < y_.side; ++row) {
        pair((c * y_.side + row) * x_.side + column, c * y_.distance + y_.places[row],
             y_.gains[row] * x_.gains[column]);
      }
    }
  }

  template <class Pair>
  void each_column(Index row, const Pair& pair) {
    for (Index column = 0; column < x_.side; ++column) {
      for (Index c = 0; c < kCellChannels; ++c) {
        pair(columns_[column * column_size_ + c * y_.distance + row],
             c * x_.distance + x_.places[column]);
      }
    }
  }

  template <class Pair>
  void each_cell(Index row, const Pair& pair) {
    for (Index cell = 0; cell < x_.fine; ++cell) {
      for (Index c = 0; c < kCellChannels; ++c) {
        pair(cells_[row * row_size_ + cell * kCellChannels + c], c * x_.distance + cell);
      }
    }
  }

  template <class Pair>
  void each_repeat(const Pair& pair) {
    const Index period = x_.fine * kCellChannels;
    for (Index row = 0; row < y_.fine + kWindowTaps; ++row) {
      for (Index i = row < y_.fine ? period : 0; i < row_size_; ++i) {
        pair(cells_[row * row_size_ + i], cells_[row % y_.fine * row_size_ + i % period]);
      }
    }
  }

  template <class Pair>
  void each_value(Index first, Index channels, const Pair& pair) {
    const Index count = std::min(kChunk, points_ - first), *order = route_.order.data() + first;
    for (Index i = 0; i < count; ++i) {
      for (Index c = 0; c < channels; ++c) {
        pair(chunk_[i * kCellChannels + c], c * points_ + order[i]);
      }
    }
  }

  const Route& route_;
  Index points_;
  const Axis &y_, &x_;
  Index row_size_, column_size_;
  Buffer<Value> cells_, columns_, before_, after_, chunk_;
};

// Runs stage(gridder, first channel, channels) for each group of the batch.
template <class Stage>
void by_groups(const Plane& plane, Index batch, bool inverse, const Stage& stage) {
  const Axis y(plane.sides[0], plane.fine[0], inverse), x(plane.sides[1], plane.fine[1], inverse);
  const Route route(plane);
  parallel_with(
      blocks_of(batch, kCellChannels), [&] { return Gridder(route, y, x); },
      [&](Index group, Gridder& gridder) {
        const Index first = group * kCellChannels;
        stage(gridder, first, std::min(kCellChannels, batch - first));
      });
}

}  // namespace

void to_points(const Plane& plane, Index batch, const Value* images, Value* values) {
  const Index voxels = plane.sides[0] * plane.sides[1];
  by_groups(plane, batch, false, [&](Gridder& gridder, Index first, Index channels) {
    gridder.to_points(images + first * voxels, channels, values + first * plane.points);
  });
}

void to_grid(const Plane& plane, Index batch, const Value* values, Value* images) {
  const Index voxels = plane.sides[0] * plane.sides[1];
  by_groups(plane, batch, true, [&](Gridder& gridder, Index first, Index channels) {
    gridder.to_grid(values + first * plane.points, channels, images + first * voxels);
  });
}

}  // namespace bf
