cimport cython
from libc cimport math

cdef Py_ssize_t _clamped(double value, Py_ssize_t end)

@cython.final
cdef class Buckets:
    cdef const double complex[::1] _points, _normals
    cdef double complex _corner
    cdef double _side
    cdef Py_ssize_t[:, ::1] _heads
    cdef Py_ssize_t[::1] _next
    cdef double[::1] _row, _sums

    @cython.locals(x=double, y=double, dx=double, dy=double, k=Py_ssize_t)
    cdef _insert(self, double cell)
    @cython.locals(own=cython.doublecomplex, along=double)
    cdef bint _faces(self, Py_ssize_t row, double complex normal) except -1
    @cython.locals(found=Py_ssize_t, best=double, dx=double, dy=double, k=Py_ssize_t)
    cdef Py_ssize_t _within(self, double x, double y, double complex normal, double reach) except -2
    cdef Py_ssize_t _nearest(self, double x, double y, double complex normal, double reach) except -2
    @cython.locals(factor=double)
    cdef _end_face(self, double variance, double[:, ::1] out)
    cpdef query(self, const double complex[:] points, double reach, Py_ssize_t[:] out)
    @cython.locals(arm=cython.doublecomplex, flow=cython.doublecomplex, turn=cython.doublecomplex,
                   sweep=double, x=double, y=double, gx=double, gy=double, nx=double, ny=double,
                   weight=double, error=double, ratio=double, row=cython.double[::1],
                   sums=cython.double[::1])
    cpdef linearise(self, const double complex[::1] flows, const double complex[:, :] scan,
                    const double[:, :] terms, const double[::1] values, double scale, double spread,
                    double[:, ::1] out, double[::1] errors)
    @cython.locals(work=cython.double[:, ::1], scale=double, spread=double)
    cpdef register(self, const double complex[::1] flows, const double complex[:, :] scan,
                   const double[:, :] terms, double[::1] values, const double[:, :] prior,
                   const double[:] scales, double[:, ::1] out, double[::1] errors)

@cython.locals(total=double, skew=double, least=double, share=double, kept=double, excess=double)
cpdef discount_noise(double[:, ::1] system)
@cython.locals(pivot=double, factor=double)
cdef _solve(double[:, ::1] system)
