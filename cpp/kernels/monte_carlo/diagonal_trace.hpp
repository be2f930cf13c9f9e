// The trace for bare propagators of single states, as with a density-density interaction.
#pragma once

#include <memory>

#include "kernels/monte_carlo/local_trace.hpp"

namespace neqdmft::monte_carlo {

// Here P(z, z′) = u(z) u(z′)* exp[−E (τ − τ′)] with |u| = 1, and τ = 0 on the real branches. So a
// weight takes one exponential and no table, and a phase takes only functions of one time.
class DiagonalTrace final : public LocalTrace {
 public:
  DiagonalTrace(const Tables& tables, const LocalSpace& space, int probed,
                const Scalar* commutators);

  void reload() override;
  bool open(const Operators& operators, int earlier, bool for_values) override;
  double close(const Point& cut, Scalar* values) override;

 private:
  // A path, without the factors that depend on where the cut lies in its gap.
  struct Product {
    Path path;
    double action, size;
    Scalar elements[2];  // with their phases, for each variant
    double tau, decay;   // exp(−action) at the last cut, which all real ones share
  };

  Scalar phase(int from, int to, const Point& point) const;
  void find_elements(Product& product, const Operators& operators, int earlier) const;

  std::vector<double> energies_, magnitudes_;  // by sector; like the targets
  std::vector<Scalar> turns_;                  // u by sector, then real node
  std::vector<Product> products_;
};

// The fastest trace that suits the sectors and the propagators.
std::unique_ptr<LocalTrace> make_trace(const Tables& tables, const LocalSpace& space, int probed,
                                       const Scalar* commutators, bool bold);

}  // namespace neqdmft::monte_carlo
