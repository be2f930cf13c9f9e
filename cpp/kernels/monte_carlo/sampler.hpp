// Markov chains on all threads. What they return depends on their seeds alone.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <random>
#include <utility>
#include <vector>

#include "kernels/monte_carlo/tables.hpp"

namespace neqdmft::monte_carlo {

using Seed = std::array<std::uint32_t, 4>;

// The standard fixes this engine's numbers, but not those of its distributions.
class Random {
 public:
  Random(const Seed& seed, std::uint32_t stream);
  double uniform() { return static_cast<std::int64_t>(engine_() >> 11) * 0x1p-53; }
  int below(int count) { return static_cast<int>(uniform() * count); }

  // One or two different numbers below `size`, falling.
  void choose(int count, int size, int* chosen) {
    chosen[0] = below(size);
    if (count == 1) return;
    const int other = below(size - 1);
    chosen[1] = std::min(chosen[0], other);
    if (other >= chosen[0]) chosen[0] = other + 1;
  }

 private:
  std::mt19937_64 engine_;
};

// Inserts or removes one or two vertices or lines.
struct Move {
  static constexpr int kKinds = 4;
  int count;
  bool insertion;
};

// One configuration, which is sampled by the absolute value of its weight.
class Walker {
 public:
  virtual ~Walker() = default;
  virtual void reload() = 0;  // the tables have changed
  virtual double share_of_pairs() const = 0;
  virtual bool attempt(Move move, Random& random) = 0;
  virtual void measure(Random& random) = 0;
  virtual int order() const = 0;
  virtual double drift() const = 0;
  virtual std::size_t sum_count() const = 0;
  virtual void collect(Scalar* sums) = 0;  // adds what was measured, and starts again from zero
};

struct Tally {
  std::vector<Scalar> sums;
  std::vector<std::int64_t> orders;
  std::array<std::int64_t, Move::kKinds> proposed{}, accepted{};
  double drift = 0;
};

// Each chain has one walker for each task.
class Sampler {
 public:
  using Factory = std::function<std::unique_ptr<Walker>(const Tables&, int task)>;

  Sampler(Mesh mesh, int tables, int tasks, const std::vector<Seed>& seeds, const Factory& factory);
  ~Sampler();

  const Tables& tables() const { return tables_; }
  int tasks() const { return tasks_; }

  void load(const Scalar* values);
  // Asks each chain for this many measurements, with `stride` updates before each.
  void request(int task, std::int64_t samples, int stride);
  // Works for about this long at most, and returns whether all that was asked for is done.
  bool advance(double seconds);
  // Returns the sum over the chains since the last call.
  Tally collect(int task);

 private:
  struct Job;

  Tables tables_;
  int tasks_;
  bool loaded_ = false;
  std::vector<std::unique_ptr<Job>> jobs_;  // by task, then chain
};

}  // namespace neqdmft::monte_carlo
