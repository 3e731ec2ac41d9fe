/* First-order recurrences from plane to plane, for uniform.py, and the vector updates of iteration.py.
 *
 * `real` is set when compiling. A plane of a spectrum is (c, waves) and a table of matrices is (c, c, waves), both
 * complex. Waves are independent, so they are taken a block at a time, which keeps its matrices in the cache.
 */
#include <stdint.h>
#include <string.h>
#include <tgmath.h>

enum { BLOCK = 128, MAX_COMPONENTS = 3 };
typedef real Block[MAX_COMPONENTS][2 * BLOCK];

static int64_t block_length(int64_t waves, int64_t first) { return waves - first < BLOCK ? waves - first : BLOCK; }

/* out += matrices . in, for n waves. Components lie `waves`, `in_step` and `out_step` complex numbers apart. */
static void add_product(int64_t c, int64_t n, const real *matrices, int64_t waves, const real *in, int64_t in_step,
                        real *out, int64_t out_step) {
    for (int64_t i = 0; i < c; i++)
        for (int64_t j = 0; j < c; j++) {
            const real *restrict m = matrices + 2 * (i * c + j) * waves, *restrict x = in + 2 * j * in_step;
            real *restrict y = out + 2 * i * out_step;
            for (int64_t k = 0; k < 2 * n; k += 2) {
                y[k] += m[k] * x[k] - m[k + 1] * x[k + 1];
                y[k + 1] += m[k] * x[k + 1] + m[k + 1] * x[k];
            }
        }
}

/* y[i] += matrices . y[i - step], through all planes in the direction of step = 1 or -1. */
void sweep(int64_t planes, int64_t c, int64_t waves, int64_t step, const real *matrices, real *spectrum) {
    const int64_t next = 2 * step * c * waves;
    for (int64_t first = 0; first < waves; first += 8 * BLOCK) {
        const int64_t n = waves - first < 8 * BLOCK ? waves - first : 8 * BLOCK;
        real *y = spectrum + 2 * first - (step < 0 ? (planes - 1) * next : 0);
        for (int64_t i = 1; i < planes; i++, y += next)
            add_product(c, n, matrices + 2 * first, waves, y, waves, y + next, waves);
    }
}

static real magnitude(int64_t c, int64_t n, Block block) {
    real sum = 0;
    for (int64_t i = 0; i < c; i++)
        _Pragma("omp simd reduction(+ : sum)") for (int64_t k = 0; k < 2 * n; k++) sum += fabs(block[i][k]);
    return sum;
}

/* Add what `sweep` would have carried on from the plane `before` its first one, until that fades to `negligible`. */
void carry(int64_t planes, int64_t c, int64_t waves, int64_t step, const real *matrices, const real *before,
           double negligible, real *spectrum) {
    const int64_t next = 2 * step * c * waves;
    for (int64_t first = 0; first < waves; first += BLOCK) {
        const int64_t n = block_length(waves, first);
        real *y = spectrum + 2 * first - (step < 0 ? (planes - 1) * next : 0);
        Block terms[2];
        for (int64_t j = 0; j < c; j++) memcpy(terms[0][j], before + 2 * (j * waves + first), 2 * n * sizeof(real));
        const real least = negligible * magnitude(c, n, terms[0]);
        for (int64_t i = 0; i < planes && magnitude(c, n, terms[i % 2]) > least; i++, y += next) {
            real(*term)[2 * BLOCK] = terms[(i + 1) % 2];
            memset(term, 0, c * sizeof(*term));
            add_product(c, n, matrices + 2 * first, waves, terms[i % 2][0], BLOCK, term[0], BLOCK);
            for (int64_t j = 0; j < c; j++)
                for (int64_t k = 0; k < 2 * n; k++) y[2 * j * waves + k] += term[j][k];
        }
    }
}

/* y = matrices . y on every plane. Returns the sum of weights * conj(old y) * new y; weights is (waves, 2). */
double scale(int64_t planes, int64_t c, int64_t waves, const real *matrices, const real *weights, real *spectrum) {
    double total = 0;
    for (int64_t i = 0; i < planes; i++)
        for (int64_t first = 0; first < waves; first += BLOCK) {
            const int64_t n = block_length(waves, first);
            real *y = spectrum + 2 * (i * c * waves + first), sum = 0;
            Block scaled;
            memset(scaled, 0, c * sizeof(*scaled));
            add_product(c, n, matrices + 2 * first, waves, y, waves, scaled[0], BLOCK);
            for (int64_t j = 0; j < c; j++, y += 2 * waves)
                _Pragma("omp simd reduction(+ : sum)") for (int64_t k = 0; k < 2 * n; k++) {
                    sum += weights[2 * first + k] * y[k] * scaled[j][k];
                    y[k] = scaled[j][k];
                }
            total += sum;
        }
    return total;
}

/* direction = momentum * direction - gradient. Without momentum, the old direction may hold anything. */
void turn(int64_t n, double momentum, const real *restrict gradient, real *restrict direction) {
    const real factor = momentum;
    for (int64_t k = 0; k < n; k++) direction[k] = (factor ? factor * direction[k] : 0) - gradient[k];
}

/* Move the field along the direction, and its forces along the direction's. */
void advance(int64_t n, double step, const real *restrict direction, const real *restrict response,
             double *restrict field, real *restrict forces) {
    const real factor = step;
    for (int64_t k = 0; k < n; k++) {
        field[k] += (double)factor * direction[k];
        forces[k] += factor * response[k];
    }
}

/* In double precision, and in short sums, so that rounding does not pile up. */
double dot(int64_t n, const double *field, const real *forces) {
    double total = 0;
    for (int64_t first = 0; first < n; first += 32 * BLOCK) {
        const int64_t end = first + 32 * BLOCK < n ? first + 32 * BLOCK : n;
        double sum = 0;
        _Pragma("omp simd reduction(+ : sum)") for (int64_t k = first; k < end; k++) sum += field[k] * forces[k];
        total += sum;
    }
    return total;
}
