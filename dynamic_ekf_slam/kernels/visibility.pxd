cimport cython
from libc cimport math

@cython.locals(index=Py_ssize_t)
cdef Py_ssize_t _bin(double x, double y, Py_ssize_t count)
@cython.locals(x=double, y=double)
cpdef project(const double complex[:] rays, double sign, double[::1] image)
@cython.locals(ray=cython.doublecomplex, returned=bint, before=bint, after=bint, value=double)
cpdef tally(const double[::1] image, double complex sensor, double complex back,
            const double complex[:] points, double margin, Py_ssize_t[:, ::1] out)
