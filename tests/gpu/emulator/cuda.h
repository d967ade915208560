// Enough of CUDA's language for g++ to compile our kernels. The threads are run by threads.cpp.
// It includes no system header, so a kernel that needs one fails here as it would under NVRTC.
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads, blocks)
#define __shared__ static

struct Index { unsigned x; };
typedef unsigned long long Bits;

extern "C" {
extern Index threadIdx, blockIdx, blockDim;
void __syncthreads();
// Waits for the whole warp to reach the same source line, then shows each lane what all of them gave.
const Bits* warp_exchange(unsigned mask, Bits mine, int line);
const char* run_grid(unsigned blocks, unsigned threads, void (*thread)(void**), void** parameters);

double fabs(double), sqrt(double), exp(double), log(double);
double erfcx(double), normcdfinv(double), emulated_sinpi(double), emulated_cospi(double);
float fabsf(float), sqrtf(float), fast_exp(float), fast_log(float), fast_sin(float), fast_cos(float);
}

#define sinpi emulated_sinpi
#define cospi emulated_cospi
#define __expf fast_exp
#define __logf fast_log
#define __sinf fast_sin
#define __cosf fast_cos
inline float erfcxf(float x) { return erfcx(x); }
inline float normcdfinvf(float x) { return normcdfinv(x); }
inline void sincospi(double x, double* sine, double* cosine) { *sine = sinpi(x), *cosine = cospi(x); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline float __fadd_rn(float a, float b) { return a + b; }
inline float __fmul_rn(float a, float b) { return a * b; }
inline float __fmaf_rn(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline float __fsqrt_rn(float x) { return __builtin_sqrtf(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return (Bits)a * b / 4294967296ull; }

inline unsigned __brev(unsigned x) {
  unsigned reversed = 0;
  for (int bit = 0; bit < 32; ++bit) reversed |= (x >> bit & 1) << (31 - bit);
  return reversed;
}

template <class T>
T __shfl_sync(unsigned mask, T value, unsigned lane, int line = __builtin_LINE()) {
  Bits bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  __builtin_memcpy(&value, warp_exchange(mask, bits, line) + lane % 32, sizeof value);
  return value;
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned gap, int line = __builtin_LINE()) {
  const unsigned lane = threadIdx.x % 32;
  return __shfl_sync(mask, value, lane + gap < 32 ? lane + gap : lane, line);
}

inline unsigned __match_any_sync(unsigned mask, unsigned value, int line = __builtin_LINE()) {
  const Bits* all = warp_exchange(mask, value, line);
  unsigned peers = 0;
  for (unsigned lane = 0; lane < 32; ++lane) peers |= unsigned(all[lane] == value) << lane;
  return peers;
}

inline bool __any_sync(unsigned mask, bool flag, int line = __builtin_LINE()) {
  return __match_any_sync(mask, flag, line) != mask || flag;
}

inline void __syncwarp(int line = __builtin_LINE()) { warp_exchange(~0u, 0, line); }

// Calls a kernel as the driver does, from an array of pointers to its parameters, and reports their sizes.
template <class... Parameters>
void call(void (*kernel)(Parameters...), void** parameters) {
  struct InOrder {  // braces, unlike a call's brackets, evaluate from left to right
    InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
  };
  InOrder{kernel, *static_cast<Parameters*>(*parameters++)...};
}

template <class... Parameters>
int measure(void (*)(Parameters...), int* sizes) {
  ((*sizes++ = sizeof(Parameters)), ...);
  return sizeof...(Parameters);
}

#define EXPORT(kernel)                                                                      \
  extern "C" int parameter_sizes(int* sizes) { return measure(kernel, sizes); }             \
  extern "C" const char* launch(unsigned blocks, unsigned threads, void** parameters) {     \
    return run_grid(blocks, threads, [](void** given) { call(kernel, given); }, parameters); \
  }
