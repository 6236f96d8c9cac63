"""The few functions that exported C needs in place of libm. Each comes after those that it calls."""

import re

DEFINITIONS = {
    "float_bits": """\
typedef union { float value; uint32_t bits; } float_bits;""",
    "from_bits": """\
static inline float from_bits(uint32_t bits)
{
    float_bits word;
    word.bits = bits;
    return word.value;
}""",
    "to_bits": """\
static inline uint32_t to_bits(float value)
{
    float_bits word;
    word.value = value;
    return word.bits;
}""",
    "real_min": """\
static inline float real_min(float a, float b) { return a < b ? a : b; }""",
    "real_max": """\
/* A NaN in `a` gives `b`, so a clipped value is always finite. */
static inline float real_max(float a, float b) { return a > b ? a : b; }""",
    "real_abs": """\
static inline float real_abs(float x)
{
#ifdef __GNUC__
    return __builtin_fabsf(x);
#else
    return from_bits((uint32_t)(to_bits(x) & 0x7FFFFFFFUL));
#endif
}""",
    "real_fma": """\
/* With GCC this is one instruction where the processor has it, also under -std=c99, which would not fuse a * b + c. */
static inline float real_fma(float a, float b, float c)
{
#if defined(__GNUC__) && defined(__FP_FAST_FMAF)
    return __builtin_fmaf(a, b, c);
#else
    return a * b + c;
#endif
}""",
    "real_copysign": """\
static inline float real_copysign(float size, float sign)
{
    return from_bits((uint32_t)((to_bits(size) & 0x7FFFFFFFUL) | (to_bits(sign) & 0x80000000UL)));
}""",
    "real_fmod": """\
/* Long division, in which every subtraction is exact. */
static inline float real_fmod(float a, float b)
{
    const float divisor = real_abs(b);
    float rest = real_abs(a), part = divisor;
    if (!(rest <= 3.4028234e38f && divisor > 0.0f)) return from_bits(0x7FC00000UL);
    if (rest < divisor) return a;
    while (part + part <= rest) part += part;
    for (; part > divisor; part *= 0.5f) rest -= rest >= part ? part : 0.0f;
    return real_copysign(rest >= divisor ? rest - divisor : rest, a);
}""",
    "real_floor": """\
static inline float real_floor(float x)
{
    float whole;
    if (!(x > -8388608.0f && x < 8388608.0f)) return x; /* whole already, or NaN */
    whole = (float)(int32_t)x;
    return whole > x ? whole - 1.0f : whole < x ? whole : x;
}""",
    "real_sqrt": """\
/* To use a square root instruction, define CSMC_SQRT as its intrinsic. With TI's compiler that is __sqrt. With GCC,
 * give -DCSMC_SQRT=__builtin_sqrtf -fno-math-errno; without the second flag the code calls libm's sqrtf. */
static inline float real_sqrt(float x)
{
#ifdef CSMC_SQRT
    return CSMC_SQRT(x);
#else
    const int tiny = x < 1e-30f;
    float inverse, root;
    if (!(x > 0.0f && x <= 3.4028234e38f)) return x < 0.0f ? from_bits(0x7FC00000UL) : x;
    if (tiny) x *= 281474976710656.0f;
    /* Halving the exponent gives a first 1/sqrt(x), which Newton's method refines without dividing. */
    inverse = from_bits((uint32_t)(0x5F3759DFUL - (to_bits(x) >> 1)));
    inverse *= 1.5f - 0.5f * x * inverse * inverse;
    inverse *= 1.5f - 0.5f * x * inverse * inverse;
    root = x * inverse;
    root += 0.5f * inverse * (x - root * root);
    return tiny ? root * 5.9604645e-8f : root;
#endif
}""",
    "real_exp": """\
/* 2^n times a series in the rest. The power has two factors, so that it can overflow and vanish. */
static inline float real_exp(float x)
{
    const float bounded = real_min(real_max(x, -105.0f), 89.0f);
    const float n = real_floor(bounded * 1.442695f + 0.5f);
    const float r = bounded - n * 0.693359375f + n * 2.1219444e-4f;
    const float tail = 4.1666668e-2f + r * (8.333334e-3f + r * (1.3888889e-3f + r * 1.984127e-4f));
    const float series = 1.0f + r * (1.0f + r * (0.5f + r * (0.16666667f + r * tail)));
    const uint32_t exponents = (uint32_t)(n + 254.0f), half = exponents >> 1;
    return x != x ? x : series * from_bits(half << 23) * from_bits((exponents - half) << 23);
}""",
    "real_log": """\
/* The exponent, and a series in the mantissa, which is taken between sqrt(1/2) and sqrt(2). */
static inline float real_log(float x)
{
    const int tiny = x < 1e-30f;
    const uint32_t shifted = (uint32_t)(to_bits(tiny ? x * 16777216.0f : x) + 0x004AFB0DUL);
    const float mantissa = from_bits((uint32_t)((shifted & 0x007FFFFFUL) + 0x3F3504F3UL));
    const float s = (mantissa - 1.0f) / (mantissa + 1.0f), z = s * s;
    const float series = s * (2.0f + z * (0.6666667f + z * (0.4f + z * (0.2857143f + z * 0.22222222f))));
    if (!(x > 0.0f)) return from_bits(x == 0.0f ? 0xFF800000UL : 0x7FC00000UL);
    return x > 3.4028234e38f ? x : ((float)(shifted >> 23) - (tiny ? 151.0f : 127.0f)) * 0.6931472f + series;
}""",
    "real_pow": """\
static inline float real_pow(float base, float exponent)
{
    const float size = real_abs(base) == 1.0f ? 1.0f : real_exp(exponent * real_log(real_abs(base)));
    const int whole = real_floor(exponent) == exponent;
    if (exponent == 0.0f || base == 1.0f) return 1.0f;
    if (!whole && (exponent != exponent || (base < 0.0f && base >= -3.4028234e38f))) return from_bits(0x7FC00000UL);
    return whole && real_floor(0.5f * exponent) != 0.5f * exponent ? real_copysign(size, base) : size;
}""",
    "real_tanh": """\
static inline float real_tanh(float x) { return 1.0f - 2.0f / (real_exp(2.0f * x) + 1.0f); }""",
    "compare_value": """\
static inline uint16_t compare_value(float duty, uint16_t pwm_period)
{
    const uint16_t value = (uint16_t)((1.0f - duty) * (float)pwm_period + 0.5f);
#if CSMC_MIN_COMPARE > 0
    if (value < CSMC_MIN_COMPARE) return CSMC_MIN_COMPARE;
#endif
    return value;
}""",
}


def definitions_for(code: str) -> list[str]:
    """Those that `code` needs, in order."""
    chosen: list[str] = []
    for name, definition in reversed(DEFINITIONS.items()):
        if re.search(rf"\b{name}\b", "\n".join([code, *chosen])):
            chosen.insert(0, definition)
    return chosen
