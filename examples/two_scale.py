"""What homogenization is for: -div(A(x / eps) grad u) = 1 on the unit square, with u = 0 around it.

The homogenized solution u0 converges to the resolved one in L2, but not in H1, since it has no small scale.
The rebuilt one, u0 + eps sum of w_i(x / eps) d_i u0, converges in H1 too.
"""

import defect_homog as dh

material = dh.read_study("inclusions", {"mesh.resolution": 6})
solutions = [dh.solve_two_scale(material, N, source=1.0) for N in (2, 4, 8, 16)]

print("eps       L2 of u0   H1 of u0   H1 rebuilt")
for one in solutions:
    errors = (one.l2_error_homogenized, one.h1_error_homogenized, one.h1_error_rebuilt)
    print(f"{one.eps:<7}", *(f"{error:10.4f}" for error in errors))
