cimport cython
from libc cimport math

cdef double _distance(double complex a, double complex b)
cdef double _off_line(double complex a, double complex b, double complex point)
@cython.locals(is_even=bint)
cdef bint _continues(double complex a, double complex b, double complex c)
@cython.locals(skipped=Py_ssize_t, far=Py_ssize_t, beyond=Py_ssize_t, is_linked=bint)
cpdef Py_ssize_t link(const double complex[:] points, const Py_ssize_t[:] beams, double complex sensor,
                      double spacing, double gap, Py_ssize_t[:] out) except -1
@cython.locals(x=double, y=double, column=double, row=double, across=double, up=double,
               point=cython.doublecomplex)
cpdef Py_ssize_t thin(const double complex[:] points, const Py_ssize_t[:] labels, double cell,
                      double complex[:] out, Py_ssize_t[:] rows) except -1
@cython.locals(sx=double, sy=double, xx=double, xy=double, yy=double, x=double, y=double)
cpdef fit_normals(const double complex[:] points, double complex sensor, double cell,
                  double complex[:] normals, double[:] gaps)
@cython.locals(a=cython.doublecomplex, b=cython.doublecomplex, c=cython.doublecomplex)
cdef bint _is_sharp(const double complex[:] points, Py_ssize_t first, Py_ssize_t corner,
                    Py_ssize_t last) except -1
cpdef split(const double complex[:] points, const Py_ssize_t[:] labels, double tolerance,
            double[:, :] out)
