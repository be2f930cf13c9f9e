// The Keldysh inverse of banded Floquet matrices, summed over the states of a lattice.
#pragma once

#include "kernels/base/lanes.hpp"

namespace neqdmft {

// A function is an array (harmonic, frequency, orbital, orbital) in the Wigner form. Its Floquet
// matrix at the frequency j < points has, at [m, n], the harmonic m - n of the frequency
// j + (m + n) points / 2.
struct FloquetShape {
  int modes, points, orbitals;
  int harmonics, stride;  // a function holds the harmonics stride * (-harmonics, ..., harmonics)
  int reach;              // an energy holds the harmonics -reach, ..., reach
};

struct FloquetProblem {
  FloquetShape shape;
  const Scalar *retarded, *keldysh;  // of Z
  const Scalar* energies;            // (state, harmonic, orbital, orbital)
  int states;
};

// Into how many groups the states must be cut to keep all threads at work.
int state_groups(const FloquetProblem& problem);

// Adds sum_k weights_k (Z - energies_k)^-1 to the outputs, which hold a function for each group.
void sum_resolvents(const FloquetProblem& problem, const double* weights, int groups,
                    Scalar* retarded, Scalar* keldysh);

// Adds sum_w rule(w) [(Z - energies_k)^-1]^K(w) to `out`, which is shaped like the energies.
void integrate_resolvents(const FloquetProblem& problem, const double* rule, Scalar* out);

}  // namespace neqdmft
