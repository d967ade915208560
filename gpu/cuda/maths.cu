// The operations that C has no operator for. float32 uses the special function units; float64 the maths library.

#define INFINITE ((real)__int_as_float(0x7f800000))
#define NOT_A_NUMBER ((real)__int_as_float(0x7fffffff))
#define INLINE __device__ __forceinline__

// float32 numbers that are held as integers. Each is correctly rounded, whatever the compiler's options.
INLINE integer to_single(integer x) { return __float_as_uint((float)(int)x); }
INLINE real from_single(integer x) { return __uint_as_float(x); }
INLINE integer single_sqrt(integer x) { return __float_as_uint(__fsqrt_rn(__uint_as_float(x))); }
INLINE integer single_add(integer a, integer b) {
  return __float_as_uint(__fadd_rn(__uint_as_float(a), __uint_as_float(b)));
}
INLINE integer single_mul(integer a, integer b) {
  return __float_as_uint(__fmul_rn(__uint_as_float(a), __uint_as_float(b)));
}
INLINE integer single_fma(integer a, integer b, integer c) {
  return __float_as_uint(__fmaf_rn(__uint_as_float(a), __uint_as_float(b), __uint_as_float(c)));
}

#if SINGLE_PRECISION
INLINE real real_abs(real x) { return fabsf(x); }
INLINE real real_sqrt(real x) { return sqrtf(x); }
INLINE real real_exp(real x) { return __expf(x); }
INLINE real real_erfcx(real x) { return erfcxf(x); }
INLINE real real_ndtri(real x) { return normcdfinvf(x); }
INLINE real real_sinpi(real x) { return __sinf(3.14159265f * x); }
INLINE real real_cospi(real x) { return __cosf(3.14159265f * x); }
INLINE void real_sincospi(real x, real* sine, real* cosine) { *sine = real_sinpi(x), *cosine = real_cospi(x); }

// __logf has an absolute error, so near 1 its sign can be wrong, and Box-Muller would take a negative's root.
INLINE real real_log(real x) {
  const real excess = x - 1.0f, rough = __logf(x), series = excess * (1.5f - 0.5f * x);
  return fabsf(excess) < 0.0078125f ? series : rough;
}
#else
INLINE real real_abs(real x) { return fabs(x); }
INLINE real real_sqrt(real x) { return sqrt(x); }
INLINE real real_exp(real x) { return exp(x); }
INLINE real real_log(real x) { return log(x); }
INLINE real real_erfcx(real x) { return erfcx(x); }
INLINE real real_ndtri(real x) { return normcdfinv(x); }
INLINE real real_sinpi(real x) { return sinpi(x); }
INLINE real real_cospi(real x) { return cospi(x); }
INLINE void real_sincospi(real x, real* sine, real* cosine) { sincospi(x, sine, cosine); }
#endif
