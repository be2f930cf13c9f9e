#include "kernels/monte_carlo/sampler.hpp"

#include <chrono>
#include <sstream>
#include <utility>

#include "kernels/base/require.hpp"
#include "kernels/base/threads.hpp"

namespace neqdmft::monte_carlo {
namespace {

using Clock = std::chrono::steady_clock;
constexpr int kUpdatesPerLook = 32;  // at the clock

}  // namespace

Random::Random(const Seed& seed, std::uint32_t stream) {
  std::seed_seq words{seed[0], seed[1], seed[2], seed[3], stream};
  engine_.seed(words);
}

void Writer::number(double value) { stream_ << value << ' '; }

void Writer::point(const Point& point) {
  number(point.branch), number(point.key), number(point.stencil.first);
  for (const double weight : point.stencil.weights) number(weight);
}

double Reader::number(double low, double high) {
  double value = 0;
  require(stream_ >> value && value >= low && value <= high, "this is not a saved chain");
  return value;
}

Point Reader::point() {
  Point point{};
  point.branch = static_cast<Branch>(integer(kForward, kImaginary));
  point.key = number(0, 2 * mesh_.t_max() + mesh_.beta + 4);
  const int nodes = point.branch == kImaginary ? mesh_.imaginary_nodes : mesh_.real_nodes;
  point.stencil.first = integer(0, nodes - 4);
  for (double& weight : point.stencil.weights) weight = number(-2, 2);
  return point;
}

struct Sampler::Job {
  std::unique_ptr<Walker> walker;
  Random random;
  Tally tally{};
  std::int64_t samples = 0;
  int stride = 1, updates = 0;

  void work_until(Clock::time_point deadline) {
    const double pairs = walker->share_of_pairs();
    while (samples > 0 && Clock::now() < deadline) {
      for (const int end = std::min(updates + kUpdatesPerLook, stride); updates < end; ++updates) {
        const double x = 2 * random.uniform();
        const Move move{(x < 1 ? x : x - 1) < pairs ? 2 : 1, x < 1};
        const int kind = 2 * (move.count - 1) + !move.insertion;
        ++tally.proposed[kind];
        tally.accepted[kind] += walker->attempt(move, random);
      }
      if (updates < stride) continue;
      walker->measure(random);
      const std::size_t order = walker->order();
      if (order >= tally.orders.size()) tally.orders.resize(2 * order + 16);
      ++tally.orders[order];
      --samples, updates = 0;
    }
  }
};

Sampler::Sampler(Mesh mesh, int tables, int tasks, const std::vector<Seed>& seeds,
                 const Factory& factory)
    : tables_{std::move(mesh), {}}, tasks_(tasks) {
  const Mesh& m = tables_.mesh;
  require(m.steps >= 0 && m.dt > 0 && m.beta > 0 && m.real_nodes >= 4 && m.imaginary_nodes >= 4,
          "the mesh needs positive lengths, and four nodes on each branch");
  require(!seeds.empty(), "there must be a chain");
  tables_.values.resize(tables * m.table_size());
  for (int task = 0; task < tasks; ++task)
    for (const Seed& seed : seeds)
      jobs_.emplace_back(new Job{factory(tables_, task), Random(seed, task)});
}

Sampler::~Sampler() = default;

void Sampler::load(const Scalar* values) {
  std::copy_n(values, tables_.values.size(), tables_.values.begin());
  for (const auto& job : jobs_) job->walker->reload();
  loaded_ = true;
}

void Sampler::request(int task, std::int64_t samples, int stride) {
  require(loaded_, "the tables must be loaded first");
  require(task >= 0 && task < tasks_ && samples >= 0 && stride >= 1 && stride <= 1 << 30,
          "no such task, or a count out of range");
  const std::size_t chains = jobs_.size() / tasks_;
  for (std::size_t chain = 0; chain < chains; ++chain) {
    Job& job = *jobs_[task * chains + chain];
    job.samples = samples, job.stride = stride, job.updates = 0;
  }
}

bool Sampler::advance(double seconds) {
  const auto deadline = Clock::now() + std::chrono::microseconds(static_cast<long>(1e6 * seconds));
  // The pool starts from the last index, and the first task is the longest.
  const int count = static_cast<int>(jobs_.size());
  parallel_for(count, [&](int index) { jobs_[count - 1 - index]->work_until(deadline); });
  return std::all_of(jobs_.begin(), jobs_.end(), [](auto& job) { return job->samples == 0; });
}

Tally Sampler::collect(int task) {
  require(loaded_, "the tables must be loaded first");
  require(task >= 0 && task < tasks_, "no such task");
  const std::size_t chains = jobs_.size() / tasks_;
  Tally total;
  for (std::size_t chain = 0; chain < chains; ++chain) {
    Job& job = *jobs_[task * chains + chain];
    total.sums.resize(job.walker->sum_count());
    job.walker->collect(total.sums.data());
    total.orders.resize(std::max(total.orders.size(), job.tally.orders.size()));
    for (std::size_t n = 0; n < job.tally.orders.size(); ++n)
      total.orders[n] += std::exchange(job.tally.orders[n], 0);
    for (int kind = 0; kind < Move::kKinds; ++kind) {
      total.proposed[kind] += std::exchange(job.tally.proposed[kind], 0);
      total.accepted[kind] += std::exchange(job.tally.accepted[kind], 0);
    }
    total.drift = std::max(total.drift, job.walker->drift());
  }
  return total;
}

std::string Sampler::save(int chain) const {
  require(chain >= 0 && chain < chains(), "no such chain");
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream.precision(17);
  Writer writer(stream);
  for (int task = 0; task < tasks_; ++task) {
    Job& job = *jobs_[task * chains() + chain];
    stream << job.random.engine() << ' ';
    job.walker->write(writer);
  }
  return stream.str();
}

void Sampler::restore(int chain, const std::string& text) {
  require(loaded_, "the tables must be loaded first");
  require(chain >= 0 && chain < chains(), "no such chain");
  std::istringstream stream(text);
  stream.imbue(std::locale::classic());
  Reader reader(stream, tables_.mesh);
  for (int task = 0; task < tasks_; ++task) {
    Job& job = *jobs_[task * chains() + chain];
    std::mt19937_64 engine;
    require(!(stream >> engine).fail(), "this is not a saved chain");
    job.walker->read(reader);
    job.random.engine() = engine;
  }
}

}  // namespace neqdmft::monte_carlo
