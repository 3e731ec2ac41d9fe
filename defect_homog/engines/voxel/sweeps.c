/* First-order recurrences from plane to plane, for preconditioner.py, and the vector updates of conjugate_gradients.py.
 *
 * `real` is float or double, as set when compiling. A *wave* is one Fourier coefficient of a plane of the grid, with c
 * components. A plane of `spectrum` is (c, n) SIMD vectors, each of which holds a few complex waves. A `table` holds a
 * complex c x c matrix for each wave, as (n, c, c, 2) vectors: (re, re, ...) and (im, -im, ...). Real waves fill one
 * lane each, and the second of their vectors is 0.
 * Waves are independent, so they go through all planes a block at a time, which keeps its matrices in the cache.
 */
#include <stdint.h>

typedef real Vector __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));
enum { LANES = sizeof(Vector) / sizeof(real), BLOCK = 32, MAX_COMPONENTS = 3, SHORT_SUM = 4096 };
#define INLINE static inline __attribute__((always_inline))
#define EACH_COMPONENT(i) _Pragma("GCC unroll 3") for (int i = 0; i < c; i++)
/* With c known to the compiler, a wave's components stay in registers. */
#define FOR_COMPONENTS(function, ...) \
    (c == 1 ? function(1, __VA_ARGS__) : c == 2 ? function(2, __VA_ARGS__) : function(3, __VA_ARGS__))

/* out = matrix . in */
INLINE void product(int c, const Vector *matrix, const Vector *in, Vector *out) {
    EACH_COMPONENT(i) {
        Vector straight = {0}, crossed = {0}, swapped;
        EACH_COMPONENT(j) {
            straight += matrix[2 * (i * c + j)] * in[j];
            crossed += matrix[2 * (i * c + j) + 1] * in[j];
        }
        _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++) swapped[lane] = crossed[lane ^ 1];
        out[i] = straight + swapped;
    }
}

INLINE double sum_of(const Vector *vector) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += (*vector)[lane];
    return sum;
}

INLINE double sweep_of(int c, int64_t planes, int64_t n, int64_t step, const Vector *table, const Vector *scaling,
                       const Vector *weights, Vector *spectrum) {
    const int64_t next = step * c * n;
    double total = 0;
    for (int64_t first = 0; first < n; first += BLOCK) {
        Vector *y = spectrum - (step < 0 ? (planes - 1) * next : 0), last[BLOCK][MAX_COMPONENTS] = {0};
        for (int64_t plane = 0; plane < planes; plane++, y += next) {
            Vector sum = {0};
            for (int64_t k = first; k < first + BLOCK && k < n; k++) {
                Vector given[MAX_COMPONENTS], own[MAX_COMPONENTS], carried[MAX_COMPONENTS];
                EACH_COMPONENT(i) {
                    if (plane + 2 < planes) __builtin_prefetch(y + 2 * next + i * n + k);
                    own[i] = given[i] = y[i * n + k];
                }
                if (scaling) {
                    product(c, scaling + 2 * c * c * k, given, own);
                    EACH_COMPONENT(i) sum += weights[k] * given[i] * own[i];
                }
                product(c, table + 2 * c * c * k, last[k - first], carried);
                EACH_COMPONENT(i) y[i * n + k] = last[k - first][i] = own[i] + carried[i];
            }
            if (scaling) total += sum_of(&sum);
        }
    }
    return total;
}

/* y[i] = scaling . y[i] + table . y[i - step], through all planes in the direction of step = 1 or -1.
 * Returns the sum of weights * y^H scaling y, for the y that was given. `scaling` may be NULL. */
double sweep(int64_t c, int64_t planes, int64_t n, int64_t step, const Vector *table, const Vector *scaling,
             const Vector *weights, Vector *spectrum) {
    return FOR_COMPONENTS(sweep_of, planes, n, step, table, scaling, weights, spectrum);
}

INLINE void carry_of(int c, int64_t planes, int64_t n, int64_t step, const Vector *table, const Vector *before,
                     double negligible, Vector *spectrum) {
    const int64_t next = step * c * n;
    for (int64_t first = 0; first < n; first += BLOCK) {
        Vector *y = spectrum - (step < 0 ? (planes - 1) * next : 0), last[BLOCK][MAX_COMPONENTS];
        for (int64_t k = first; k < first + BLOCK && k < n; k++)
            EACH_COMPONENT(i) last[k - first][i] = before[i * n + k];
        double least = 0;
        for (int64_t plane = 0; plane < planes; plane++, y += next) {
            Vector squares = {0}, carried[MAX_COMPONENTS];
            for (int64_t k = first; k < first + BLOCK && k < n; k++) {
                product(c, table + 2 * c * c * k, last[k - first], carried);
                EACH_COMPONENT(i) {
                    y[i * n + k] += last[k - first][i] = carried[i];
                    squares += carried[i] * carried[i];
                }
            }
            if (plane == 0) least = negligible * negligible * sum_of(&squares);
            if (sum_of(&squares) <= least) break;
        }
    }
}

/* `sweep` starts from 0. Add the homogeneous solution that starts from the plane `before` instead, until it has
 * decayed by the factor `negligible`. */
void carry(int64_t c, int64_t planes, int64_t n, int64_t step, const Vector *table, const Vector *before,
           double negligible, Vector *spectrum) {
    FOR_COMPONENTS(carry_of, planes, n, step, table, before, negligible, spectrum);
}

/* direction = momentum * direction - gradient. If momentum is 0, the old direction need not be initialized. */
void turn(int64_t n, double momentum, const real *restrict gradient, real *restrict direction) {
    const real factor = momentum;
    for (int64_t k = 0; k < n; k++) direction[k] = (factor ? factor * direction[k] : 0) - gradient[k];
}

/* field += step * direction, and forces += step * response. */
void advance(int64_t n, double step, const real *restrict direction, const real *restrict response,
             double *restrict field, real *restrict forces) {
    const real factor = step;
    for (int64_t k = 0; k < n; k++) {
        field[k] += (double)factor * direction[k];
        forces[k] += factor * response[k];
    }
}

/* field . forces, in double precision and by blocks, which keeps the rounding error small. */
double dot(int64_t n, const double *field, const real *forces) {
    double total = 0;
    for (int64_t first = 0; first < n; first += SHORT_SUM) {
        const int64_t end = first + SHORT_SUM < n ? first + SHORT_SUM : n;
        double sum = 0;
        _Pragma("omp simd reduction(+ : sum)") for (int64_t k = first; k < end; k++) sum += field[k] * forces[k];
        total += sum;
    }
    return total;
}
