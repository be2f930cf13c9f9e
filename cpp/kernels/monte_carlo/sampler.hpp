// Markov chains on all threads. What they return depends on their seeds alone.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <iosfwd>
#include <memory>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "kernels/monte_carlo/tables.hpp"

namespace neqdmft::monte_carlo {

using Seed = std::array<std::uint32_t, 4>;

// The standard fixes this engine's numbers, but not those of its distributions.
class Random {
 public:
  Random(const Seed& seed, std::uint32_t stream);
  std::mt19937_64& engine() { return engine_; }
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

// The numbers of a saved chain, as text that loses no bit. Reading refuses what is out of range.
class Writer {
 public:
  explicit Writer(std::ostream& stream) : stream_(stream) {}
  void number(double value);
  void point(const Point& point);

 private:
  std::ostream& stream_;
};

class Reader {
 public:
  static constexpr int kHighestOrder = 2048;
  Reader(std::istream& stream, const Mesh& mesh) : stream_(stream), mesh_(mesh) {}
  double number(double low = -1e100, double high = 1e100);
  int integer(int low, int high) { return static_cast<int>(number(low, high)); }
  Point point();

 private:
  std::istream& stream_;
  const Mesh& mesh_;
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
  virtual void write(Writer& writer) const = 0;
  virtual void read(Reader& reader) = 0;  // takes that configuration, or throws and keeps its own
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

  // Between two batches, these are all that decides how a chain goes on.
  int chains() const { return static_cast<int>(jobs_.size()) / tasks_; }
  std::string save(int chain) const;
  void restore(int chain, const std::string& text);

 private:
  struct Job;

  Tables tables_;
  int tasks_;
  bool loaded_ = false;
  std::vector<std::unique_ptr<Job>> jobs_;  // by task, then chain
};

}  // namespace neqdmft::monte_carlo
