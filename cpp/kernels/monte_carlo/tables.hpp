// Functions of two contour times, at any times: cubic interpolation in tables on even nodes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <vector>

#include "kernels/base/lanes.hpp"

namespace neqdmft::monte_carlo {

enum Branch { kForward, kBackward, kImaginary };

struct Stencil {
  int first;
  int only = -1;  // the one weight that is not zero, if it is known that there is only one
  double weights[4];

  // Around x, among the nodes 0, ..., count − 1.
  Stencil(double x = 0, int count = 4) : first(std::clamp(static_cast<int>(x) - 1, 0, count - 4)) {
    const double a = x - first, b = a - 1, c = a - 2, d = a - 3;
    weights[0] = b * c * d * (-1.0 / 6), weights[1] = a * c * d * 0.5;
    weights[2] = a * b * d * -0.5, weights[3] = a * b * c * (1.0 / 6);
  }
};

struct Point {
  double key;  // rises along the contour
  Branch branch;
  Stencil stencil;

  // dz over its length.
  Scalar direction() const {
    return branch == kImaginary ? Scalar{0, -1} : Scalar{branch == kForward ? 1.0 : -1.0, 0};
  }
};

// The grid on which results are wanted, and the finer nodes of the tables.
struct Mesh {
  int steps;
  double dt, beta;
  std::vector<double> tau;
  int real_nodes, imaginary_nodes;  // at least four each, from 0 to t_max or β

  double t_max() const { return steps * dt; }

  Point at(Branch branch, double time) const {
    if (branch == kImaginary)
      return {
          2 * t_max() + 3 + time, branch, {time * ((imaginary_nodes - 1) / beta), imaginary_nodes}};
    return {branch == kForward ? time : 2 * t_max() + 2 - time,
            branch,
            {steps ? time * ((real_nodes - 1) / t_max()) : 0, real_nodes}};
  }

  // Covers a contour that turns back at the time `end`, as x goes from 0 to 2 end + β.
  Point along(double x, double end) const {
    if (x >= 2 * end) return at(kImaginary, x - 2 * end);
    return x < end ? at(kForward, x) : at(kBackward, x - end);
  }

  // It is zero on the real branches.
  double tau_of(const Point& point) const { return std::max(point.key - (2 * t_max() + 3), 0.0); }

  // On the other real branch.
  Point mirrored(const Point& point) const {
    return {2 * t_max() + 2 - point.key, point.branch == kForward ? kBackward : kForward,
            point.stencil};
  }

  Point at_step(Branch branch, int step) const {
    Point point = at(branch, step * dt);
    for (int k = 0; k < 4; ++k)
      if (std::abs(point.stencil.weights[k] - 1) < 1e-12) point.stencil.only = k;
    return point;
  }

  // Where a contour that ends at this step turns back: after its forward branch, and before the
  // backward one.
  Point tip(int step) const {
    Point point = at_step(kForward, step);
    point.key = t_max() + 1;
    return point;
  }

  // The second times of a row of results: the τ if they are wanted, and then each real time on the
  // forward and the backward branch.
  std::vector<Point> columns(int step, bool imaginary) const {
    std::vector<Point> points;
    if (imaginary)
      for (const double time : tau) points.push_back(at(kImaginary, time));
    for (int n = 0; n <= step; ++n)
      for (const Branch branch : {kForward, kBackward}) points.push_back(at_step(branch, n));
    return points;
  }

  // A table holds X(t, t′) for t later on the contour than t′ and then for t earlier, X(t, τ),
  // X(τ, t), and X(τ, τ′) by |τ − τ′| for τ later and then earlier.
  std::size_t table_size() const {
    const std::size_t r = real_nodes, i = imaginary_nodes;
    return 2 * (r * r + r * i + i);
  }
};

// Where in any table the value at a pair of points lies. Equal points count as a earlier than b.
class Lookup {
 public:
  [[gnu::always_inline]] Lookup(const Mesh& mesh, const Point& a, const Point& b)
      : a_(a.stencil), b_(b.stencil) {
    const std::size_t r = mesh.real_nodes, i = mesh.imaginary_nodes, earlier = a.key <= b.key;
    if (a.branch != kImaginary) {
      stride_ = b.branch == kImaginary ? i : r;
      offset_ = (b.branch == kImaginary ? 2 : earlier) * r * r;
    } else if (b.branch != kImaginary) {
      stride_ = r, offset_ = 2 * r * r + r * i;
    } else {
      const double distance = earlier ? b.key - a.key : a.key - b.key;
      line_ = Stencil(distance * ((i - 1) / mesh.beta), mesh.imaginary_nodes);
      stride_ = 0, offset_ = 2 * (r * r + r * i) + earlier * i + line_.first;
      return;
    }
    offset_ += a_.first * stride_ + b_.first;
  }

  [[gnu::always_inline]] Scalar in(const Scalar* table) const {
    const Scalar* row = table + offset_;
    Pair sum{};
    if (stride_ == 0) {
      sum = along(line_, row);
    } else if (a_.only >= 0) {
      sum = along(b_, row + a_.only * stride_);
    } else if (b_.only >= 0) {
      sum = along(a_, row + b_.only, stride_);
    } else {
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) sum += a_.weights[k] * along(b_, row + k * stride_);
    }
    return {sum[0], sum[1]};
  }

 private:
  using Pair = double __attribute__((vector_size(sizeof(Scalar))));

  [[gnu::always_inline]] static Pair along(const Stencil& stencil, const Scalar* row,
                                           std::size_t stride = 1) {
    const double* w = stencil.weights;
    const auto z = [=](int k) {
      Pair pair;
      std::memcpy(&pair, row + k * stride, sizeof pair);
      return pair;
    };
    return (w[0] * z(0) + w[1] * z(1)) + (w[2] * z(2) + w[3] * z(3));
  }

  const Stencil &a_, &b_;
  Stencil line_;
  std::size_t offset_, stride_;
};

// What all chains read.
struct Tables {
  Mesh mesh;
  std::vector<Scalar> values;

  const Scalar* operator[](int index) const { return &values[index * mesh.table_size()]; }
  Scalar at(int index, const Point& a, const Point& b) const {
    return Lookup(mesh, a, b).in((*this)[index]);
  }
};

}  // namespace neqdmft::monte_carlo
