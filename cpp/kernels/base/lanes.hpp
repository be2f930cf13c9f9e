// Complex numbers whose parts are one double, or a SIMD pack with one problem in each lane.
#pragma once

#include <complex>
#include <type_traits>

namespace neqdmft {

#if defined(__AVX512F__)
inline constexpr int kPackWidth = 8;
#elif defined(__AVX2__)
inline constexpr int kPackWidth = 4;
#else
inline constexpr int kPackWidth = 2;
#endif

using Pack = double __attribute__((vector_size(kPackWidth * sizeof(double))));

template <class V>
inline constexpr int kLanes = std::is_same_v<V, double> ? 1 : kPackWidth;

template <class V>
struct Complex {
  V re{}, im{};

  template <class W>
  Complex& operator+=(const Complex<W>& z) {
    re += z.re;
    im += z.im;
    return *this;
  }

  // *this += a * b, as four fused multiply-adds.
  template <class A, class B>
  void add_product(const Complex<A>& a, const Complex<B>& b) {
    re += a.re * b.re;
    im += a.re * b.im;
    re -= a.im * b.im;
    im += a.im * b.re;
  }
};

// Laid out like std::complex<double>, without its slow handling of infinities.
using Scalar = Complex<double>;

inline const Scalar* as_scalars(const std::complex<double>* z) {
  return reinterpret_cast<const Scalar*>(z);
}
inline Scalar* as_scalars(std::complex<double>* z) { return reinterpret_cast<Scalar*>(z); }

template <class A, class B>
auto operator*(const Complex<A>& a, const Complex<B>& b) {
  return Complex<decltype(a.re * b.re)>{a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class V>
Complex<V> operator*(double x, const Complex<V>& z) {
  return {x * z.re, x * z.im};
}

template <class V>
Complex<V> conj(const Complex<V>& z) {
  return {z.re, -z.im};
}

template <class V>
Complex<V> reciprocal(const Complex<V>& z) {
  const V scale = 1.0 / (z.re * z.re + z.im * z.im);
  return {z.re * scale, -z.im * scale};
}

inline Scalar lane(const Scalar& z, int) { return z; }
inline Scalar lane(const Complex<Pack>& z, int index) { return {z.re[index], z.im[index]}; }

inline void set_lane(Scalar& z, int, const Scalar& value) { z = value; }
inline void set_lane(Complex<Pack>& z, int index, const Scalar& value) {
  z.re[index] = value.re;
  z.im[index] = value.im;
}

template <class V>
Scalar sum_of_lanes(const Complex<V>& z) {
  Scalar sum;
  for (int index = 0; index < kLanes<V>; ++index) sum += lane(z, index);
  return sum;
}

}  // namespace neqdmft
