// The expansion in U(t) (n↑ − ½)(n↓ − ½) around the Weiss functions 𝒢₀, which are the tables.
#pragma once

#include "kernels/monte_carlo/sampler.hpp"

namespace neqdmft::monte_carlo {

struct Interaction {
  std::vector<double> u;  // on the real nodes
  double initial_u;
  int blocks;      // 1 if both spins have the same table
  bool symmetric;  // 𝒢₀(z, z′) = −𝒢₀(z′, z): no auxiliary spins, and vertices move in pairs
};

// With m = n − ½, its sums are that of the samples' weights, and those of weight × phase times: 1
// at each step; m of each spin at each step; and for each block and step, −i⟨T c m̄(t) c† m̄(z′)⟩
// with the opposite spin's m̄, at the Mesh::columns of the last step (zero for t′ > t). The τ are
// left out if `initial_u` is zero.
std::unique_ptr<Sampler> interaction_sampler(const Mesh& mesh, const Interaction& interaction,
                                             const std::vector<Seed>& seeds);

}  // namespace neqdmft::monte_carlo
