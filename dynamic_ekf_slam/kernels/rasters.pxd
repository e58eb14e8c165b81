cimport cython
from libc cimport math

cdef Py_ssize_t _index(double value, Py_ssize_t end)
cdef double _clip(double start, double step, Py_ssize_t end, double first)
@cython.locals(x=double, y=double, value=Py_ssize_t)
cpdef clear(signed char[:, :] odds, unsigned char[:, :] stamps, unsigned char stamp, double complex sensor,
            const double complex[:] ends, int by, int lowest)
@cython.locals(value=Py_ssize_t)
cpdef mark(signed char[:, :] odds, unsigned char[:, :] stamps, unsigned char stamp,
           const double complex[:] ends, int by, int highest)
cpdef cast(const signed char[:, :] cells, double complex sensor, const double complex[:] rays,
           double reach, double depth, double[:] out)
