// A set of lines has the weight Π (−i dz dz′) det Δ(z_i, z′_j) Tr T c†(z_1) c(z′_1) ….
//
// For G, the trace is cut open at the point of the grid where c† goes, which is part of the
// configuration. A measurement sums over all places of the cut, and divides by the sum of their
// weights. So nothing is binned, the estimates are bounded, and G is right even where Δ vanishes.
//
// Bold propagators already hold every diagram with a line between neighbouring operators. The sum
// of the others is the determinant with zeros for those lines. The chain damps them instead, which
// keeps its matrices regular and all diagrams within reach, and the measurement makes up for that.
#include "kernels/monte_carlo/hybridization.hpp"

#include <numeric>

#include "kernels/base/require.hpp"
#include "kernels/monte_carlo/determinant.hpp"
#include "kernels/monte_carlo/diagonal_trace.hpp"
#include "kernels/monte_carlo/saved_lines.hpp"

namespace neqdmft::monte_carlo {
namespace {

constexpr double kShareOfPairs = 0.1;
constexpr int kCuts = 4;  // of the imaginary branch, for the initial state
constexpr int kMost = Determinant::kMostAtOnce;

// The lines of one block that a move inserts or removes.
struct Change {
  int block, count, rows[kMost], columns[kMost];
};

class HybridizationWalker final : public Walker {
 public:
  HybridizationWalker(const Tables& tables, std::shared_ptr<const Hybridization> model, int flavour,
                      int step)
      : tables_(tables),
        mesh_(tables.mesh),
        model_(std::move(model)),
        orbitals_(model_->space.orbitals),
        green_(flavour >= 0),
        end_(step * mesh_.dt),
        length_(2 * end_ + mesh_.beta),
        trace_(make_trace(tables, model_->space, green_ ? flavour / orbitals_ : -1,
                          &model_->commutators[step * model_->space.matrices.size()],
                          model_->bold)),
        cuts_(mesh_.columns(step, green_)),
        along_(cuts_.size()),
        determinants_(model_->space.blocks),
        saved_(model_->bold ? determinants_.size() : 0),
        weights_(cuts_.size()),
        values_((green_ ? cuts_.size() : step + 1) * trace_->value_count()),
        sums_(values_.size()) {
    if (green_) operators_.push_back({mesh_.tip(step), 2 * flavour, -1, 0});
    for (const int size : model_->space.sizes) first_table_ += size * size;
    std::iota(along_.begin(), along_.end(), 0);
    std::ranges::sort(along_, {}, [&](int c) { return cuts_[c].key; });
    cut_ = cuts_.size() - 1;
  }

  void reload() override {
    trace_->reload();
    list_neighbours(operators_, neighbours_);
    bool regular = true;
    for (std::size_t block = 0; block < determinants_.size(); ++block) {
      const int size = determinants_[block].size();
      write_entries(operators_, neighbours_, block, 0);
      regular &= determinants_[block].recompute(size);
    }
    weight_ = weigh(operators_);
    if (order() == 0 || (regular && weight_ > 0)) return;
    std::erase_if(operators_, [](const Operator& o) { return o.block >= 0; });
    for (Determinant& determinant : determinants_) determinant.recompute(0);
    reload();
  }

  double share_of_pairs() const override { return kShareOfPairs; }
  int order() const override { return static_cast<int>(operators_.size() / 2); }

  double drift() const override {
    double largest = 0;
    for (const Determinant& d : determinants_) largest = std::max(largest, d.drift());
    return largest;
  }

  bool attempt(Move move, Random& random) override {
    const int blocks = model_->space.blocks;
    changes_[0] = {random.below(blocks), 1, {}, {}};
    change_count_ = 1;
    if (move.count == 2) {
      changes_[1] = {random.below(blocks), 1, {}, {}};
      ++(changes_[1].block == changes_[0].block ? changes_[0].count : change_count_);
    }
    return move.insertion ? insert(random) : remove(random);
  }

  void measure(Random& random) override { green_ ? measure_green(random) : measure_density(); }

  std::size_t sum_count() const override { return sums_.size(); }

  void collect(Scalar* sums) override {
    for (Scalar& sum : sums_) *sums++ += std::exchange(sum, {});
  }

  void write(Writer& writer) const override {
    writer.number(static_cast<double>(cut_));
    for (int block = 0; block < model_->space.blocks; ++block)
      write_lines(writer, operators_, block, determinants_[block].size(), orbitals_);
  }

  void read(Reader& reader) override {
    const int cut = reader.integer(0, static_cast<int>(cuts_.size()) - 1);
    std::vector<int> sizes;
    trial_ = operators_;
    std::erase_if(trial_, [](const Operator& o) { return o.block >= 0; });
    for (int block = 0; block < model_->space.blocks; ++block)
      sizes.push_back(read_lines(reader, trial_, block, orbitals_));
    operators_.swap(trial_), cut_ = cut;
    for (std::size_t block = 0; block < sizes.size(); ++block)
      determinants_[block].reserve(sizes[block]), determinants_[block].recompute(sizes[block]);
    reload();
  }

 private:
  // The latest real operator can move to the other branch without changing the determinants. The
  // two configurations cancel at earlier times, which are left out, and are measured together
  // later.
  void measure_density() {
    const int earlier = count_earlier(operators_, cuts_[cut_]);
    const int latest = latest_real(operators_, earlier, mesh_);
    if (latest < 0) return measure_equilibrium((1 / weight_) * phase());
    trial_ = operators_;
    const Point& point = trial_[latest].point = mesh_.mirrored(operators_[latest].point);
    const double time = std::min(point.key, operators_[latest].point.key);
    const int step = std::min(static_cast<int>(time / mesh_.dt) + 1, mesh_.steps);
    const Scalar factor = (1 / (weight_ + weigh(trial_))) * phase();
    add_density(operators_, earlier, cuts_[2 * step], step, factor);
    add_density(trial_, latest + (latest == earlier), cuts_[2 * step], step, -1.0 * factor);
  }

  // With bare propagators, a cut anywhere on the imaginary branch gives the initial state.
  void measure_equilibrium(const Scalar& factor) {
    if (model_->bold) return add_density(operators_, 0, cuts_[0], 0, factor);
    for (int k = 0; k < kCuts; ++k) {
      const Point cut = mesh_.at(kImaginary, mesh_.beta * k / kCuts);
      add_density(operators_, count_earlier(operators_, cut), cut, 0, (1.0 / kCuts) * factor);
    }
  }

  // From the `first` step on, which has this cut.
  void add_density(const Operators& operators, int earlier, const Point& cut, int first,
                   Scalar factor) {
    const std::size_t count = trace_->value_count();
    if (model_->bold && order() > 0) factor = factor * without_neighbours(earlier);
    if (!(magnitude(factor) > 0) || !trace_->open(operators, earlier, true)) return;
    for (int step = first; step <= (model_->bold ? mesh_.steps : first); ++step) {
      std::fill_n(values_.begin(), count, Scalar{});
      trace_->close(step == first ? cut : cuts_[2 * step], values_.data());
      for (std::size_t i = 0; i < count; ++i)
        sums_[step * count + i].add_product(factor, values_[i]);
    }
  }

  void measure_green(Random& random) {
    const std::size_t count = trace_->value_count();
    const int operators = static_cast<int>(operators_.size());
    const Scalar common = phase();
    double total = 0;
    std::fill(values_.begin(), values_.end(), Scalar{});
    std::size_t next = 0;
    for (int earlier = 0; earlier <= operators; ++earlier) {
      const double bound = earlier < operators ? operators_[earlier].point.key : 1e300;
      const std::size_t first = next;
      while (next < along_.size() && cuts_[along_[next]].key <= bound) weights_[along_[next++]] = 0;
      if (next == first || !trace_->open(operators_, earlier, true)) continue;
      // c†(z′) passes the later operators, and c(t) once more or less.
      Scalar factor = ((operators - earlier) % 2 ? 1.0 : -1.0) * common;
      if (model_->bold && order() > 0) factor = factor * without_neighbours(earlier);
      for (std::size_t k = first; k < next; ++k) {
        Scalar* values = &values_[along_[k] * count];
        total += weights_[along_[k]] = trace_->close(cuts_[along_[k]], values);
        for (std::size_t i = 0; i < count; ++i) values[i] = factor * values[i];
      }
    }
    if (!(total > 0)) return;
    const double scale = 1 / total;
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += scale * values_[i];
    double rest = random.uniform() * total;
    for (std::size_t c = 0; c < cuts_.size() && rest >= 0; rest -= weights_[c++])
      if (weights_[c] > 0) cut_ = c, weight_ = weights_[c];
  }

  double weigh(const Operators& operators) {
    const Point& cut = cuts_[cut_];
    return trace_->open(operators, count_earlier(operators, cut), false)
               ? trace_->close(cut, nullptr)
               : 0;
  }

  // Those in the rows and columns from `first` on.
  void write_entries(const Operators& operators, const std::vector<Entry>& neighbours, int block,
                     int first) {
    Determinant& a = determinants_[block];
    const int tables = first_table_ + model_->distinct[block] * orbitals_ * orbitals_;
    const int flavours = block * orbitals_;
    for (const Operator& row : operators) {
      if (row.block != block || !row.creates()) continue;
      for (const Operator& column : operators) {
        if (column.block != block || column.creates()) continue;
        if (std::max(row.index, column.index) < first) continue;
        const int element = (row.kind / 2 - flavours) * orbitals_ + column.kind / 2 - flavours;
        a.entry(row.index, column.index) = tables_.at(tables + element, row.point, column.point);
      }
    }
    if (!model_->bold) return;
    for (const Entry& e : neighbours)
      if (e.block == block && std::max(e.row, e.column) >= first)
        a.entry(e.row, e.column) = e.damping * a.entry(e.row, e.column);
  }

  // The ratio of the probabilities to propose removing and inserting a block's line number n.
  double reach(int n) const { return length_ * length_ * orbitals_ * orbitals_ / (1.0 * n * n); }

  bool insert(Random& random) {
    trial_ = operators_;
    double ratio = 1;
    for (int c = 0; c < change_count_; ++c) {
      const int block = changes_[c].block, size = determinants_[block].size();
      for (int index = size; index < size + changes_[c].count; ++index) {
        ratio *= reach(index + 1);
        for (int creates = 0; creates < 2; ++creates) {
          const int flavour = block * orbitals_ + (orbitals_ > 1 ? random.below(orbitals_) : 0);
          const Operator o{mesh_.along(random.uniform() * length_, end_), 2 * flavour + creates,
                           block, index};
          trial_.insert(trial_.begin() + count_earlier(trial_, o.point), o);
        }
      }
    }
    const double weight = weigh(trial_);
    if (!(weight > 0)) return false;
    if (model_->bold) list_neighbours(trial_, trial_neighbours_);
    for (int c = 0; c < change_count_; ++c) {
      Determinant& a = determinants_[changes_[c].block];
      a.reserve(a.size() + changes_[c].count);
      write_entries(trial_, trial_neighbours_, changes_[c].block, a.size());
      ratio *= a.propose_insertion(changes_[c].count);
    }
    const double needed = random.uniform() * weight_ / weight;
    const bool rescaled = save_if_unshared(neighbours_, trial_neighbours_);
    if (!rescaled && !(needed < ratio)) return false;
    for (int c = 0; c < change_count_; ++c) determinants_[changes_[c].block].accept_insertion();
    if (rescaled && !(needed < ratio * scale_unshared(false))) return restore();
    return adopt(weight);
  }

  bool remove(Random& random) {
    double ratio = 1;
    trial_ = operators_;
    for (int c = 0; c < change_count_; ++c) {
      Change& change = changes_[c];
      const int size = determinants_[change.block].size();
      if (size < change.count) return false;
      random.choose(change.count, size, change.rows);
      random.choose(change.count, size, change.columns);
      for (int k = 0; k < change.count; ++k) {
        ratio /= reach(size - k);
        std::erase_if(trial_, [&](const Operator& o) {
          return o.block == change.block &&
                 o.index == (o.creates() ? change.rows : change.columns)[k];
        });
      }
    }
    const double weight = weigh(trial_);
    if (!(weight > 0)) return false;
    if (model_->bold) list_neighbours(trial_, trial_neighbours_);
    const bool rescaled = save_if_unshared(trial_neighbours_, neighbours_);
    if (rescaled) ratio *= scale_unshared(true);
    for (int c = 0; c < change_count_; ++c) {
      const Change& change = changes_[c];
      ratio *= determinants_[change.block].removal_ratio(change.count, change.rows, change.columns);
    }
    if (!(random.uniform() * weight_ < ratio * weight)) return rescaled && restore();
    for (int c = 0; c < change_count_; ++c) {
      const Change& change = changes_[c];
      const int size = determinants_[change.block].size();
      determinants_[change.block].remove(change.count, change.rows, change.columns);
      for (int k = 0; k < change.count; ++k)
        for (Operator& o : trial_)
          if (o.block == change.block && o.index == size - 1 - k)
            o.index = (o.creates() ? change.rows : change.columns)[k];
    }
    return adopt(weight);
  }

  // Finds the neighbours among fewer operators that others come between. If there are any, the
  // determinants have to change before the move can be judged, and so are saved.
  bool save_if_unshared(const std::vector<Entry>& of_fewer, const std::vector<Entry>& of_more) {
    unshared_.clear();
    if (!model_->bold) return false;
    for (const Entry& entry : of_fewer)
      if (std::ranges::find(of_more, entry) == of_more.end()) unshared_.push_back(entry);
    if (unshared_.empty()) return false;
    for (std::size_t b = 0; b < saved_.size(); ++b) saved_[b].assign(determinants_[b]);
    return true;
  }

  double scale_unshared(bool damp) {
    double ratio = 1;
    for (const Entry& e : unshared_)
      ratio *=
          determinants_[e.block].scale_entry(e.row, e.column, damp ? e.damping : 1 / e.damping);
    return ratio;
  }

  bool restore() { return determinants_.swap(saved_), false; }

  bool adopt(double weight) {
    operators_.swap(trial_);
    weight_ = weight;
    if (model_->bold) list_neighbours(operators_, neighbours_);
    return true;
  }

  // Of all factors but the trace.
  Scalar phase() const {
    Scalar value = phase_of_measure(operators_);
    for (const Determinant& d : determinants_) value = value * d.phase();
    return value;
  }

  // The determinants without lines between neighbours, over the damped ones. The cut comes between
  // the two operators beside it.
  Scalar without_neighbours(int earlier) {
    const std::size_t count = operators_.size();
    const Entry parted =
        count > 2 ? line_after(operators_, (earlier + count - 1) % count) : Entry{};
    Scalar ratio{1, 0};
    for (int block = 0; block < model_->space.blocks; ++block) {
      const Determinant& a = determinants_[block];
      exact_.reserve(a.size());
      for (int i = 0; i < a.size(); ++i)
        for (int j = 0; j < a.size(); ++j) exact_.entry(i, j) = a.entry(i, j);
      for (const Entry& e : neighbours_)
        if (e.block == block)
          exact_.entry(e.row, e.column) = (e == parted) / e.damping * a.entry(e.row, e.column);
      if (!exact_.recompute(a.size())) return {};
      ratio = ratio * exact_.ratio_to(a);
    }
    return ratio;
  }

  const Tables& tables_;
  const Mesh& mesh_;
  const std::shared_ptr<const Hybridization> model_;
  const int orbitals_;
  const bool green_;
  const double end_, length_;
  int first_table_ = 0;  // of Δ
  const std::unique_ptr<LocalTrace> trace_;
  const std::vector<Point> cuts_;
  std::vector<int> along_;  // the cuts in the order of the contour

  Operators operators_, trial_;
  std::size_t cut_;
  double weight_ = 0;  // of the trace
  std::vector<Determinant> determinants_, saved_;
  Determinant exact_;
  std::vector<Entry> neighbours_, trial_neighbours_, unshared_;
  Change changes_[kMost];
  int change_count_ = 0;

  std::vector<double> weights_;
  std::vector<Scalar> values_, sums_;
};

}  // namespace

std::unique_ptr<Sampler> hybridization_sampler(const Mesh& mesh, const Hybridization& model,
                                               const std::vector<Seed>& seeds) {
  const LocalSpace& space = model.space;
  const auto within = [](const std::vector<int>& xs, int low, int end) {
    return !xs.empty() && std::ranges::all_of(xs, [&](int x) { return x >= low && x < end; });
  };
  require(space.orbitals >= 1 && static_cast<int>(model.distinct.size()) == space.blocks &&
              within(model.distinct, 0, space.blocks) && within(space.sizes, 1, 4096) &&
              within(model.measured, 0, space.blocks * space.orbitals),
          "the blocks, sectors or flavours are out of range");
  const int distinct = *std::max_element(model.distinct.begin(), model.distinct.end()) + 1;
  require(model.commutators.size() == (mesh.steps + 1) * space.matrices.size(),
          "each step needs the commutators of all operators");
  int tables = distinct * space.orbitals * space.orbitals;
  for (const int size : space.sizes) tables += size * size;
  const int rows = mesh.steps + 1, tasks = 1 + rows * static_cast<int>(model.measured.size());
  const auto shared = std::make_shared<const Hybridization>(model);
  return std::make_unique<Sampler>(mesh, tables, tasks, seeds, [&](const Tables& t, int task) {
    return std::make_unique<HybridizationWalker>(t, shared,
                                                 task ? model.measured[(task - 1) / rows] : -1,
                                                 task ? (task - 1) % rows : mesh.steps);
  });
}

}  // namespace neqdmft::monte_carlo
