// What CUDA gives a kernel for nothing, for g++. scheduler.cpp has the other half.
#pragma once
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __constant__ static const
#define __shared__ static  // blocks run one after another
#define __align__(bytes) alignas(bytes)
#define __launch_bounds__(...)

struct Dim3 { unsigned x, y, z; };
extern "C" {
extern Dim3 threadIdx, blockIdx, blockDim, gridDim;
void __syncthreads();
void __syncwarp();
}

inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline double rsqrt(double x) { return 1 / sqrt(x); }

template <class A, class B>
using Number = std::enable_if_t<
    std::is_arithmetic_v<A> && std::is_arithmetic_v<B>, std::common_type_t<A, B>>;
template <class A, class B> Number<A, B> min(A a, B b) { return b < a ? b : a; }
template <class A, class B> Number<A, B> max(A a, B b) { return a < b ? b : a; }
template <class A, class B> A atomicAdd(A* sum, B term) { return std::exchange(*sum, *sum + term); }

// CuPy's sources mention these types, whose own headers only a CUDA compiler takes.
struct float16 { float16(float = 0); operator float() const; };
struct bfloat16 { bfloat16(float = 0); operator float() const; };
template <class T> struct complex { T real() const; T imag() const; };

// A launch brings the address of each argument.
template <class... Parameter, size_t... index>
void nocard_unpack(void (*kernel)(Parameter...), void** at, std::index_sequence<index...>) {
    kernel(*static_cast<Parameter*>(at[index])...);
}
template <class... Parameter> void nocard_call(void (*kernel)(Parameter...), void** arguments) {
    nocard_unpack(kernel, arguments, std::index_sequence_for<Parameter...>{});
}
