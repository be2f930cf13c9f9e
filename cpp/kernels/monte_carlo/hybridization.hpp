// The expansion in Δ, around bare propagators or those of the non-crossing approximation.
#pragma once

#include "kernels/monte_carlo/local_trace.hpp"
#include "kernels/monte_carlo/sampler.hpp"

namespace neqdmft::monte_carlo {

// The tables are the elements of the propagators, and then those of Δ in each distinct block.
struct Hybridization {
  LocalSpace space;
  std::vector<int> distinct;        // for each block, which Δ it has
  std::vector<int> measured;        // the flavours whose rows of G are wanted
  std::vector<Scalar> commutators;  // with H at each step, laid out like the operators' matrices
  bool bold;
};

// Task 0 sums the density matrix at each step; with bare propagators only what it gains on top of
// the free evolution from the step before. Task 1 + i × (steps + 1) + n has a contour that ends
// at step n. At its Mesh::columns z′ it sums ⟨T c(t_n) c†(z′)⟩ of the i-th measured flavour and
// each orbital, and then the same with [c, H] for c. Each step's sums have an unknown common
// factor.
std::unique_ptr<Sampler> hybridization_sampler(const Mesh& mesh, const Hybridization& model,
                                               const std::vector<Seed>& seeds);

}  // namespace neqdmft::monte_carlo
