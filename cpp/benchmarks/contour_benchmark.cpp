// Times one step of each equation, beside the machine's bandwidth and peak rate.
//
//     benchmark_<instruction set> [THREADS [STEPS ORBITALS MODES [COMPRESSION]]]
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "benchmarks/limits.hpp"
#include "kernels/contour/equations.hpp"

namespace neqdmft {
namespace {

constexpr int kNodes = 40, kOrder = 8;

// Only the sizes matter for the time, so the values are arbitrary and small.
std::vector<Scalar> filler(double count) {
  std::vector<Scalar> values(static_cast<std::size_t>(count));
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = {1e-5 * (i % 7), 1e-5 * (i % 5)};
  return values;
}

// A row of a function that decays as slowly as that of a sharp band.
std::vector<Scalar> slowly_decaying(int step, int d) {
  std::vector<Scalar> slice = filler((2 * step + 2 + kNodes) * d * d);
  for (int e = 0; e < (step + 1) * d * d; ++e) {
    const double lag = 0.05 * (step - e / (d * d)), size = std::pow(1 + lag * lag, -0.75);
    slice[e] = {1e-2 * size * std::cos(lag * (1 + 0.1 * (e % (d * d)))), 0};
  }
  return slice;
}

// The numbers of a triangle that a step reads.
double numbers_read(const Triangle& triangle, int steps, int d) {
  double numbers = 0;
  for (int i = 0; i <= steps; ++i) {
    numbers += 1.0 * (i + 1 - triangle.dense_from(i)) * d * d;
    if (const LowRank* block = triangle.block_from(i))
      numbers += 1.0 * block->rank() * (block->rows().size() + block->columns().size());
  }
  return numbers;
}

void report(int steps, int d, int count, double peak, double tolerance = 0) {
  const std::vector<Scalar> map = filler(kNodes * kNodes);
  const auto node_map = [&](int rows) { return NodeMap(rows, kNodes, map.data()); };
  const Grid grid{
      steps,      0.05, Quadrature(kOrder), node_map(kNodes), node_map(kNodes), node_map(kNodes),
      node_map(1)};
  const std::vector<Scalar> slice = filler(grid.slice_length(steps) * d * d);
  History history(steps, kNodes, d, {tolerance, 0});
  for (int step = 0; step <= steps; ++step)
    history.store(step, step + 1, slowly_decaying(step, d).data());
  const TwoTime kernel(history, history);

  const std::vector<double> weights(count, 1.0);
  const std::vector<Scalar> energies = filler(1.0 * count * (steps + 2 + kNodes) * d * d);
  const Modes modes{count, d, weights.data(), energies.data()};
  std::vector<Scalar> sums(4 * slice.size()), keldysh(count * d * d);
  const ModeOutput output{count > 1 ? 4 : 1, sums.data(), keldysh.data(), nullptr};

  // A step reads the spectral triangle twice, the Keldysh triangle once for two products, and
  // the mixed rectangle twice.
  const double triangle = numbers_read(history.spectral, steps, d);
  const double rectangle = 1.0 * steps * kNodes * d * d;
  const double bytes = 16 * (3 * triangle + 2 * rectangle);
  const double operations = 8.0 * (4 * triangle + 2 * rectangle) * d * count;
  const double limit = bandwidth(16 * (2 * triangle + rectangle));
  const auto row = [&](const char* name, const auto& work) {
    const double seconds = best_seconds(work);
    std::printf("%-12s %-10s %6d %9d %6d %10.3f %7.1f %9.0f%% %8.1f %6.0f%%\n", name,
                tolerance > 0 ? "compressed" : "dense", steps, d, count, 1e3 * seconds,
                bytes / seconds / 1e9, 100 * bytes / seconds / limit, operations / seconds / 1e9,
                100 * operations / seconds / peak);
  };

  const auto dyson = Dyson::create(grid, modes);
  dyson->set_resolvents(energies.data());
  row("Dyson", [&] { dyson->solve(steps, slice.data(), kernel, 0, output); });
  const auto volterra = Volterra::create(grid, modes);
  volterra->set_resolvents(energies.data());
  row("Volterra", [&] { volterra->solve(steps, kernel, slice.data(), output); });
  if (count > 1) return;
  const auto convolution = Convolution::create(grid, d);
  row("convolution",
      [&] { convolution->apply(steps, slice.data(), kernel, energies.data(), sums.data()); });
}

}  // namespace
}  // namespace neqdmft

int main(int argc, char** argv) {
  using namespace neqdmft;
  const int cores = std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
  set_thread_count(argc > 1 ? std::atoi(argv[1]) : cores);
  const double peak = peak_rate();
  std::printf("%d thread(s), peak %.1f GFLOP/s\n", thread_count(), peak / 1e9);
  std::puts(
      "equation     storage     steps  orbitals  modes  ms a step    GB/s  bandwidth  GFLOP/s    "
      "peak");
  if (argc >= 5) {
    const double tolerance = argc > 5 ? std::atof(argv[5]) : 0;
    report(std::atoi(argv[2]), std::atoi(argv[3]), std::atoi(argv[4]), peak, tolerance);
    return 0;
  }
  for (const int steps : {200, 800, 3200}) report(steps, 1, 1, peak);
  for (const int orbitals : {2, 4}) report(800, orbitals, 1, peak);
  for (const int steps : {200, 800}) report(steps, 1, 512, peak);
  report(200, 3, 64, peak);
  for (const int steps : {800, 3200}) report(steps, 1, 1, peak, 1e-8);
  report(800, 4, 1, peak, 1e-8);
  report(800, 1, 512, peak, 1e-8);
}
