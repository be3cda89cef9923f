// Elementary functions without branches or tables, so that the loops around them are vectorised.
// Each is within a few roundings of the true value. ERFCX is defined by whoever includes this.
typedef long long whole;
#define bool _Bool
#define INLINE static inline __attribute__((always_inline))
#define sqrt(x) _Generic(x, float: __builtin_sqrtf(x), default: __builtin_sqrt(x))
#define fabs(x) _Generic(x, float: __builtin_fabsf(x), default: __builtin_fabs(x))
#define copysign __builtin_copysign
// The rare ones are the C library's.
#define cos __builtin_cos
#define cosh __builtin_cosh
#define log __builtin_log
#define pow __builtin_pow
#define sin __builtin_sin
#define sinh __builtin_sinh
#define tanh __builtin_tanh

typedef union { double real; unsigned long long bits; } word;
static const double LN2_HIGH = 0x1.62e42fee00000p-1, LN2_LOW = 0x1.a39ef35793c76p-33;

// exp(x) = scale (1 + result), where scale is a power of two.
INLINE double reduced_expm1(double x, double *scale) {
    const double rounder = 0x1.8p52, y = x < -708 ? -708 : x > 709 ? 709 : x;
    word n = {y * 1.4426950408889634 + rounder};
    const double k = n.real - rounder, r = (y - k * LN2_HIGH) - k * LN2_LOW, s = r * r, f = s * s;
    n.bits = (n.bits + 1023) << 52;
    *scale = x < -708 ? 0 : x > 709 ? __builtin_inf() : n.real;
    const double a = (1. / 2 + r * (1. / 6)) + s * (1. / 24 + r * (1. / 120));
    const double b = (1. / 720 + r * (1. / 5040)) + s * (1. / 40320 + r * (1. / 362880));
    const double c = (1. / 3628800 + r * (1. / 39916800)) + s * (1. / 479001600 + r / 6227020800);
    return r + s * (a + f * (b + f * c));
}

INLINE double own_exp(double x) {
    double scale, rest = reduced_expm1(x, &scale);
    return scale * (1 + rest);
}

INLINE double own_expm1(double x) {
    double scale, rest = reduced_expm1(x, &scale);
    return x > 700 ? scale * (1 + rest) : (scale - 1) + scale * rest;
}

// 1 + x = 2^k m with m near 1, and ln m = 2 artanh s.
INLINE double own_log1p(double x) {
    const word sum = {1 + x}, root_half = {0.7071067811865476}, one = {1};
    const unsigned long long exponent = (sum.bits + (one.bits - root_half.bits)) >> 52;
    const word m = {.bits = sum.bits + one.bits - (exponent << 52)};
    const word count = {.bits = exponent | 0x4330000000000000};
    const double k = count.real - (0x1p52 + 1023), f = k == 0 ? x : m.real - 1;
    const double s = f / (2 + f), z = s * s, w = z * z, v = w * w;
    const double a = (2. / 3 + z * (2. / 5)) + w * (2. / 7 + z * (2. / 9));
    const double b = (2. / 11 + z * (2. / 13)) + w * (2. / 15 + z * (2. / 17));
    const double series = z * (a + v * (b + v * (2. / 19 + z * (2. / 21))));
    const double value = k * LN2_HIGH + (2 * s + (s * series + k * LN2_LOW));
    return x > -1 ? (x < __builtin_inf() ? value : x) : x == -1 ? -__builtin_inf() : __builtin_nan("");
}

INLINE double own_erfc(double x) {
    const double z = __builtin_fabs(x), inverse = 1 / (z + 4), t = 1 - 8 * inverse, u = t * t;
    const double tail = own_exp(-z * z) * inverse * (ERFCX);
    return x < 0 ? 2 - tail : tail;
}

#define exp own_exp
#define expm1 own_expm1
#define log1p own_log1p
#define erfc own_erfc
