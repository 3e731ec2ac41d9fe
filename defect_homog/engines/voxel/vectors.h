/* The SIMD vector of stencil.c and plane_fft.c: the widest that the processor has. */
#include <stdint.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
typedef real Vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef Vector Unaligned __attribute__((aligned(sizeof(real))));
enum { LANES = sizeof(Vector) / sizeof(real) };
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

/* Lane k of the result is number first + k / ways + k % ways * LANES among the lanes of a and then b. So with one way
 * the lanes are shifted, and with two they are interleaved. With constant arguments, this is one instruction. */
INLINE Vector shuffled(Vector a, Vector b, int first, int ways) {
    __typeof__((a < b)[0]) lanes __attribute__((vector_size(sizeof(Vector)))) = {0};
    UNROLLED for (int k = 0; k < LANES; k++) lanes[k] = first + k / ways + k % ways * LANES;
#ifdef __clang__
    Vector out = {0};
    UNROLLED for (int k = 0; k < LANES; k++) out[k] = lanes[k] < LANES ? a[lanes[k]] : b[lanes[k] - LANES];
    return out;
#else /* GCC does not recognize that loop as a shuffle */
    return __builtin_shuffle(a, b, lanes);
#endif
}
