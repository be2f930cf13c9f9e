// The lines of a saved chain. They are listed as in the determinants, so that no text can give a
// wrong index.
#pragma once

#include "kernels/monte_carlo/operators.hpp"
#include "kernels/monte_carlo/sampler.hpp"

namespace neqdmft::monte_carlo {

inline void write_lines(Writer& writer, const Operators& operators, int block, int size,
                        int orbitals) {
  writer.number(size);
  for (int end = 0; end < 2 * size; ++end)
    for (const Operator& o : operators)
      if (o.block == block && 2 * o.index + o.creates() == end)
        writer.point(o.point), writer.number(o.kind / 2 % orbitals);
}

// Adds the ends of a block's lines to the operators, and returns the number of lines.
inline int read_lines(Reader& reader, Operators& operators, int block, int orbitals) {
  const int size = reader.integer(0, Reader::kHighestOrder);
  for (int end = 0; end < 2 * size; ++end) {
    const Point point = reader.point();
    const int flavour = block * orbitals + reader.integer(0, orbitals - 1);
    const Operator o{point, 2 * flavour + end % 2, block, end / 2};
    operators.insert(operators.begin() + count_earlier(operators, point), o);
  }
  return size;
}

}  // namespace neqdmft::monte_carlo
