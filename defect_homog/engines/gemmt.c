/* The BLAS extension DGEMMT, in terms of DGEMM: one triangle of C = alpha op(A) op(B) + beta C. petsc.py loads it.

MUMPS spends most of a symmetric factorization in this routine. OpenBLAS computes it one column at a time, which is
about ten times slower. Matrices are stored by columns, and all arguments are pointers, as Fortran passes them.
*/
#include <stddef.h>

typedef void Gemm(const char *transpose_a, const char *transpose_b, const int *m, const int *n, const int *k,
                  const double *alpha, const double *a, const int *lda, const double *b, const int *ldb,
                  const double *beta, double *c, const int *ldc);

/* A diagonal block of up to this many rows is multiplied whole, and half of the product is dropped. */
enum { BLOCK = 48 };

static Gemm *gemm;

void use_gemm(Gemm *function) { gemm = function; }

static int is(const char *option, char capital) { return (*option & ~' ') == capital; }

void dgemmt_(const char *triangle, const char *transpose_a, const char *transpose_b, const int *n, const int *k,
             const double *alpha, const double *a, const int *lda, const double *b, const int *ldb, const double *beta,
             double *c, const int *ldc) {
    const int upper = is(triangle, 'U');
    if (*n <= BLOCK) {
        double product[BLOCK * BLOCK];
        gemm(transpose_a, transpose_b, n, n, k, alpha, a, lda, b, ldb, &(double){0}, product, &(int){BLOCK});
        for (ptrdiff_t j = 0; j < *n; j++)
            for (ptrdiff_t i = upper ? 0 : j; i < (upper ? j + 1 : *n); i++)
                c[i + j * *ldc] = product[i + j * BLOCK] + (*beta ? *beta * c[i + j * *ldc] : 0);
        return;
    }
    /* The triangle consists of two smaller ones, and of the rectangle between them. */
    const int first = *n / 2, second = *n - first;
    const double *a2 = a + (ptrdiff_t)first * (is(transpose_a, 'N') ? 1 : *lda);
    const double *b2 = b + (ptrdiff_t)first * (is(transpose_b, 'N') ? *ldb : 1);
    double *right = c + (ptrdiff_t)first * *ldc;
    dgemmt_(triangle, transpose_a, transpose_b, &first, k, alpha, a, lda, b, ldb, beta, c, ldc);
    if (upper)
        gemm(transpose_a, transpose_b, &first, &second, k, alpha, a, lda, b2, ldb, beta, right, ldc);
    else
        gemm(transpose_a, transpose_b, &second, &first, k, alpha, a2, lda, b, ldb, beta, c + first, ldc);
    dgemmt_(triangle, transpose_a, transpose_b, &second, k, alpha, a2, lda, b2, ldb, beta, right + first, ldc);
}
