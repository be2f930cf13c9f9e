#include "kernels/monte_carlo/diagonal_trace.hpp"

#include <utility>

#include "kernels/monte_carlo/determinant.hpp"

namespace neqdmft::monte_carlo {

DiagonalTrace::DiagonalTrace(const Tables& tables, const LocalSpace& space, int probed,
                             const Scalar* commutators)
    : LocalTrace(tables, space, probed, commutators),
      energies_(sectors_),
      turns_(static_cast<std::size_t>(sectors_) * tables.mesh.real_nodes) {
  for (int i = 0; i < static_cast<int>(space.targets.size()); ++i)
    magnitudes_.push_back(space.targets[i] < 0 ? 0
                                               : magnitude(*matrix(i / sectors_, i % sectors_)));
  products_.reserve(sectors_);
}

void DiagonalTrace::reload() {
  const Mesh& mesh = tables_.mesh;
  const double step = mesh.beta / (mesh.imaginary_nodes - 1);
  const Point origin = mesh.at(kForward, 0), start = mesh.at(kImaginary, 0);
  for (int sector = 0; sector < sectors_; ++sector) {
    energies_[sector] =
        -std::log(magnitude(tables_.at(sector, mesh.at(kImaginary, step), start))) / step;
    for (int node = 0; node < mesh.real_nodes; ++node) {
      const Point point = mesh.at(kBackward, mesh.t_max() * node / (mesh.real_nodes - 1));
      turns_[sector * mesh.real_nodes + node] = tables_.at(sector, point, origin);
    }
  }
}

// u_from u_to*, which an operator between two states brings.
Scalar DiagonalTrace::phase(int from, int to, const Point& point) const {
  if (point.branch == kImaginary || from == to) return {1, 0};
  const Stencil& stencil = point.stencil;
  const Scalar* first = &turns_[from * tables_.mesh.real_nodes + stencil.first];
  const Scalar* second = &turns_[to * tables_.mesh.real_nodes + stencil.first];
  if (stencil.only >= 0) return first[stencil.only] * conj(second[stencil.only]);
  Scalar a, b;
  for (int k = 0; k < 4; ++k)
    a += stencil.weights[k] * first[k], b += stencil.weights[k] * second[k];
  return a * conj(b);
}

bool DiagonalTrace::open(const Operators& operators, int earlier, bool for_values) {
  const Mesh& mesh = tables_.mesh;
  const Operator *begin = operators.data(), *cut = begin + earlier, *end = begin + operators.size();
  products_.clear();
  for (int first = 0; first < sectors_; ++first) {
    int sector = first;
    double action = 0, size = 1;
    const auto pass = [&](const Operator* o, const Operator* last) {
      for (; o != last; ++o) {
        const int index = o->kind * sectors_ + sector, to = space_.targets[index];
        if (to < 0) return false;
        action += (energies_[sector] - energies_[to]) * mesh.tau_of(o->point);
        size *= magnitudes_[index], sector = to;
      }
      return true;
    };
    if (!pass(cut, end)) continue;
    action += mesh.beta * energies_[sector];
    if (!pass(begin, cut) || !closes({first, sector})) continue;
    Product& product = products_.emplace_back();
    product.path = {first, sector}, product.action = action, product.size = size, product.tau = -1;
    if (for_values) find_elements(product, operators, earlier);
  }
  return !products_.empty();
}

void DiagonalTrace::find_elements(Product& product, const Operators& operators, int earlier) const {
  const int count = static_cast<int>(operators.size());
  Scalar shared{1, 0}, variants[2] = {shared, shared};
  for (int k = earlier, sector = product.path.first; k < earlier + count; ++k) {
    const Operator& o = operators[k < count ? k : k - count];
    const int to = target(o.kind, sector);
    shared = shared * phase(sector, to, o.point);
    if (o.block >= 0) shared = shared * *matrix(o.kind, sector);
    for (int v = 0; v < 2 && o.block < 0; ++v) variants[v] = *matrix(o.kind, sector, v);
    sector = to;
  }
  for (int v = 0; v < 2; ++v) product.elements[v] = shared * variants[v];
}

double DiagonalTrace::close(const Point& cut, Scalar* values) {
  const double tau = tables_.mesh.tau_of(cut);
  double weight = 0;
  for (Product& product : products_) {
    const auto [first, last] = product.path;
    if (std::exchange(product.tau, tau) != tau)
      product.decay = std::exp((energies_[first] - energies_[last]) * tau - product.action);
    weight += product.size * product.decay;
    if (!values) continue;
    const Scalar ends = product.decay * phase(last, first, cut);
    add_values(product.path, ends * product.elements[0], ends * product.elements[1], values);
  }
  return weight;
}

std::unique_ptr<LocalTrace> make_trace(const Tables& tables, const LocalSpace& space, int probed,
                                       const Scalar* commutators, bool bold) {
  if (bold || *std::max_element(space.sizes.begin(), space.sizes.end()) > 1)
    return std::make_unique<LocalTrace>(tables, space, probed, commutators);
  return std::make_unique<DiagonalTrace>(tables, space, probed, commutators);
}

}  // namespace neqdmft::monte_carlo
