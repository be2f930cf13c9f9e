#include "kernels/contour/mode_packs.hpp"

namespace neqdmft {
namespace {

// y + I = q, with z = e y under the integral.
template <class V, int D>
struct VolterraClosure {
  Shifted<V> energies;
  const Series<double>& q;
  Series<V>& y;

  void start(Window<V, D>& window) {
    const int size = window.size, first = window.first;
    for (int u = 0; u < size; ++u) {
      window.values[u] = -1.0 * window.values[u] + q.get<D>(first + u);
      for (int v = 0; v < size; ++v)
        window.matrix[u * size + v] = window.kernel(u, v) * energies.template get<D>(first + v);
      window.matrix[u * size + u] += Block<double, D>::identity(y.orbitals());
    }
    solve_in_place(window.matrix, window.values);
    for (int u = 0; u < size; ++u) {
      y.set(first + u, window.values[u]);
      window.values[u] = energies.template get<D>(first + u) * window.values[u];
    }
  }

  Block<V, D> next(int j, const Block<V, D>& known, const Block<double, D>& own) {
    const Block<V, D> energy = energies.template get<D>(j);
    const Block<V, D> value = inverse(own * energy + Block<double, D>::identity(known.size())) *
                              (-1.0 * known + q.get<D>(j));
    y.set(j, value);
    return energy * value;
  }

  double given(Range times) const { return q.largest(times); }
  void skip(Range times) { y.clear(times); }
};

template <class V, int D>
struct VolterraColumn {
  const Grid& grid;
  const ModePack<V>& pack;
  int first;
  const Column<double>& q;
  Column<V>& x;

  VolterraClosure<V, D> spectral() { return {{pack.energies, first}, q.spectral, x.spectral}; }
  VolterraClosure<V, D> keldysh() { return {{pack.energies, first}, q.keldysh, x.keldysh}; }

  [[gnu::flatten]] void mixed(Series<V>& y, NodeTransform<V>& transform) {
    for (int m = 0; m < grid.nodes(); ++m)
      y.set(m, -1.0 * y.template get<D>(m) + q.mixed.get<D>(m));
    transform(grid.to_frequency, y);
    for (int m = 0; m < grid.frequencies(); ++m)
      y.set(m, pack.resolvents.template get<D>(m) * y.template get<D>(m));
    transform(grid.from_frequency, y);
    const auto initial_energy = pack.energies.template get<D>(grid.steps + 1);
    for (int m = 0; m < grid.nodes(); ++m) {
      x.mixed.set(m, y.template get<D>(m));
      y.set(m, initial_energy * y.template get<D>(m));
    }
  }
};

template <class V, int D>
class VolterraOf final : public Volterra {
 public:
  VolterraOf(const Grid& grid, const Modes& modes)
      : grid_(grid), packs_(grid, modes), source_(grid, modes.orbitals) {}

  void set_resolvents(const Scalar* resolvents) override { packs_.set_resolvents(resolvents); }

  void solve(int step, const TwoTime& kernel, const Scalar* source,
             const ModeOutput& output) override {
    read_slice<D>(grid_, step, source, source_);
    packs_.solve(step, kernel, output, [&](int, const ModePack<V>& pack, Column<V>& x, Series<V>&) {
      return VolterraColumn<V, D>{grid_, pack, grid_.first(step), source_, x};
    });
  }

 private:
  const Grid& grid_;
  ModePacks<V, D> packs_;
  Column<double> source_;
};

}  // namespace

std::unique_ptr<Volterra> Volterra::create(const Grid& grid, const Modes& modes) {
  return create_for_modes<Volterra, VolterraOf>(grid, modes);
}

}  // namespace neqdmft
