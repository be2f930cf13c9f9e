#include "kernels/floquet/resolvent.hpp"

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <vector>

#include "kernels/base/threads.hpp"

namespace neqdmft {

namespace {

using Z = Complex<Pack>;  // one frequency in each lane
using Index = std::ptrdiff_t;

Z negative(const Z& z) { return {-z.re, -z.im}; }
Scalar times_i(const Scalar& z) { return {-z.im, z.re}; }
int packs(const FloquetShape& shape) { return (shape.points + kPackWidth - 1) / kPackWidth; }

// Where an element of the matrices lies in the band and in a function or an energy.
struct Place {
  Index band, source;
  int frequency;
};

// Finds the elements within the band of G = A^-1 and G S G^dagger, for a Hermitian S, at a cost of
// size * width^2. Since A's anti-Hermitian part is definite, no pivoting is needed.
class BandedInverse {
 public:
  explicit BandedInverse(const FloquetProblem& problem) : problem_(problem) {
    const auto [modes, points, d, harmonics, stride, reach] = problem.shape;
    const int lags = std::min(std::max(harmonics * stride, reach), modes - 1);
    size_ = modes * d;
    width_ = (lags + 1) * d - 1;
    for (int m = 0; m < modes; ++m)
      for (int n = std::max(m - lags, 0); n <= std::min(m + lags, modes - 1); ++n)
        for (int e = 0; e < d * d; ++e) {
          const Index band = row(m * d + e / d) + n * d + e % d, lag = m - n;
          const int frequency = static_cast<int>(Index{m + n} * points / 2);
          const Index line = (lag / stride + harmonics) * modes * points + frequency;
          if (lag % stride == 0 && std::abs(lag) <= harmonics * stride)
            function.push_back({band, line * d * d + e, frequency});
          if (std::abs(lag) <= reach)
            energy.push_back({band, (lag + reach) * d * d + e, frequency});
        }
    for (auto* matrix : {&a, &s, &given_a_, &given_s_}) matrix->resize(row(size_ - 1) + size_);
    for (auto* vector : {&l_, &u_, &c_}) vector->resize(size_);
  }

  // Takes Z at the frequencies from `first`; returns how many lanes are in use.
  int load(int first) {
    const Index square = problem_.shape.orbitals * problem_.shape.orbitals;
    const int used = std::min(kPackWidth, problem_.shape.points - first);
    for (const Place& place : function)
      for (int k = 0; k < kPackWidth; ++k) {
        const Index at = place.source + (first + std::min(k, used - 1)) * square;
        set_lane(given_a_[place.band], k, problem_.retarded[at]);
        set_lane(given_s_[place.band], k, times_i(problem_.keldysh[at]));
      }
    return used;
  }

  Index energy_size() const {
    return Index{2 * problem_.shape.reach + 1} * problem_.shape.orbitals * problem_.shape.orbitals;
  }

  // Leaves the retarded part in `a`, and -i times the Keldysh part in `s`.
  void solve(int state) {
    std::copy(given_a_.begin(), given_a_.end(), a.begin());
    std::copy(given_s_.begin(), given_s_.end(), s.begin());
    const Scalar* values = problem_.energies + state * energy_size();
    for (const Place& place : energy) a[place.band] += -1.0 * values[place.source];
    for (int p = 0; p < size_; ++p) eliminate(p);
    for (int p = size_ - 1; p >= 0; --p) substitute(p);
  }

  std::vector<Place> function, energy;
  std::vector<Z> a, s;

 private:
  // The element [i, j] lies at row(i) + j.
  Index row(int i) const { return Index{i} * std::min(2 * width_, size_); }

  // Leaves g = 1 / A_pp, l = -A_ip g, u = -g A_pj and c = S_pj + S_pp conj(l_j) in their places.
  void eliminate(int p) {
    const int end = std::min(p + width_ + 1, size_);
    Z *ap = &a[row(p)], *sp = &s[row(p)];
    const Z g = ap[p] = reciprocal(ap[p]), minus_g = negative(g);
    for (int i = p + 1; i < end; ++i) {
      l_[i] = conj(a[row(i) + p] = a[row(i) + p] * minus_g);
      c_[i] = conj(sp[i]);
      sp[i].add_product(sp[p], l_[i]);
    }
    for (int i = p + 1; i < end; ++i) {
      Z *ai = &a[row(i)], *si = &s[row(i)];
      const Z l = ai[p], old = c_[i];
      for (int j = p + 1; j < end; ++j) {
        Z sum = ai[j];
        sum.add_product(l, ap[j]);
        ai[j] = sum;
      }
      for (int j = i; j < end; ++j) {
        Z sum = si[j];
        sum.add_product(l, sp[j]);
        sum.add_product(old, l_[j]);
        si[j] = sum;
      }
    }
    for (int j = p + 1; j < end; ++j) ap[j] = ap[j] * minus_g;
  }

  // Extends the inverse from the rows after p to p.
  void substitute(int p) {
    const int end = std::min(p + width_ + 1, size_);
    Z *ap = &a[row(p)], *sp = &s[row(p)];
    for (int j = p + 1; j < end; ++j) l_[j] = a[row(j) + p], u_[j] = ap[j], c_[j] = conj(sp[j]);
    const Z g = ap[p];
    Z diagonal = g, with_source = g * sp[p], keldysh{};
    const Index step = row(1);
    for (int i = p + 1; i < end; ++i) {
      const Z* ai = &a[row(i)];
      Z column{}, across{}, source{}, noise{};
      for (Index j = p + 1, at = row(p + 1) + i; j < end; ++j, at += step) {
        column.add_product(ai[j], l_[j]);
        source.add_product(ai[j], c_[j]);
        across.add_product(u_[j], a[at]);
        noise.add_product(u_[j], s[at]);
      }
      noise.add_product(g, conj(source));
      a[row(i) + p] = column, ap[i] = across;
      s[row(i) + p] = conj(noise), sp[i] = noise;
      diagonal.add_product(u_[i], column);
      with_source.add_product(u_[i], source);
      keldysh.add_product(noise, conj(u_[i]));
    }
    keldysh.add_product(with_source, conj(g));
    ap[p] = diagonal, sp[p] = {keldysh.re, Pack{}};
  }

  const FloquetProblem& problem_;
  int size_, width_;
  std::vector<Z> given_a_, given_s_, l_, u_, c_;
};

}  // namespace

int state_groups(const FloquetProblem& problem) {
  return std::max(std::min(thread_count() / packs(problem.shape), problem.states), 1);
}

void sum_resolvents(const FloquetProblem& problem, const double* weights, int groups,
                    Scalar* retarded, Scalar* keldysh) {
  const FloquetShape& shape = problem.shape;
  const Index square = shape.orbitals * shape.orbitals;
  const Index size = Index{2 * shape.harmonics + 1} * shape.modes * shape.points * square;
  const int parts = std::min(packs(shape), thread_count());
  parallel_for(parts * groups, [&](int task) {
    const int group = task / parts;
    BandedInverse inverse(problem);
    const std::vector<Place>& places = inverse.function;
    std::vector<Z> sums(2 * places.size());
    for (int first = task % parts * kPackWidth; first < shape.points; first += parts * kPackWidth) {
      const int used = inverse.load(first);
      std::fill(sums.begin(), sums.end(), Z{});
      for (int state = group; state < problem.states; state += groups) {
        inverse.solve(state);
        for (std::size_t i = 0; i < places.size(); ++i) {
          sums[2 * i] += weights[state] * inverse.a[places[i].band];
          sums[2 * i + 1] += weights[state] * inverse.s[places[i].band];
        }
      }
      for (std::size_t i = 0; i < places.size(); ++i)
        for (int k = 0; k < used; ++k) {
          const Index at = group * size + places[i].source + (first + k) * square;
          retarded[at] += lane(sums[2 * i], k);
          keldysh[at] += times_i(lane(sums[2 * i + 1], k));
        }
    }
  });
}

void integrate_resolvents(const FloquetProblem& problem, const double* rule, Scalar* out) {
  const int groups = std::min(thread_count(), problem.states);
  parallel_for(groups, [&](int group) {
    BandedInverse inverse(problem);
    for (int first = 0; first < problem.shape.points; first += kPackWidth) {
      const int used = inverse.load(first);
      for (int state = group; state < problem.states; state += groups) {
        inverse.solve(state);
        for (const Place& place : inverse.energy) {
          Scalar sum;
          for (int k = 0; k < used; ++k)
            sum += rule[place.frequency + first + k] * lane(inverse.s[place.band], k);
          out[state * inverse.energy_size() + place.source] += times_i(sum);
        }
      }
    }
  });
}

}  // namespace neqdmft
