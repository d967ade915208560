// CUDA's functions that the C library lacks. The float32 intrinsics can be made to err by the most that the CUDA
// Programming Guide's table of intrinsics allows, always to one side.
#include <cmath>

namespace {
const long double PI = std::acos(-1.0L);
int lean = 0;

double ulp(double x) { return std::isnormal(float(x)) ? std::ldexp(1.0, std::ilogb(x) - 23) : 0.0; }
float off(double exact, double bound) { return exact + lean * bound; }
}  // namespace

extern "C" {
void lean_intrinsics(int side) { lean = side; }

float fast_sin(float x) { return off(std::sin(double(x)), std::exp2(-21.41)); }
float fast_cos(float x) { return off(std::cos(double(x)), std::exp2(-21.19)); }

float fast_exp(float x) {
  const double exact = std::exp(double(x));
  return std::isfinite(x) ? off(exact, (2 + std::floor(std::fabs(1.173 * x))) * ulp(exact)) : exact;
}

float fast_log(float x) {
  const double exact = std::log(double(x));
  return off(exact, 0.5 <= x && x <= 2 ? std::exp2(-21.41) : 3 * ulp(exact));
}

double emulated_sinpi(double x) { return std::sin(PI * x); }
double emulated_cospi(double x) { return std::cos(PI * x); }

double erfcx(double x) {
  if (!(x > 25)) return std::exp((long double)x * x) * std::erfc((long double)x);
  long double sum = 0, term = 1 / (x * std::sqrt(PI));  // the asymptotic series
  for (int k = 1; k < 20; k += 2) sum += term, term *= -k / (2.0L * x * x);
  return sum;
}

double normcdfinv(double p) {
  if (!(p > 0 && p < 1)) return p == 0 ? -INFINITY : p == 1 ? INFINITY : NAN;
  if (p > 0.5) return -normcdfinv(1 - p);
  long double x = -std::sqrt(-2 * std::log(2.0L * p)), step = 1;
  for (int iteration = 0; iteration < 50 && std::fabs(step) > 1e-12; ++iteration) {  // Newton's method on the logarithm
    const long double below = std::erfc(-x / std::sqrt(2.0L)) / 2;
    x -= step = std::log(below / p) * below * std::sqrt(2 * PI) * std::exp(x * x / 2);
  }
  return x;
}
}
