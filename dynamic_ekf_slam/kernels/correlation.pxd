cimport cython
from libc cimport math

@cython.locals(x=Py_ssize_t, y=Py_ssize_t)
cpdef stamp(const Py_ssize_t[:, :] cells, const unsigned char[:, :] shape, unsigned char[:, :] field)

@cython.final
cdef class BranchAndBound:
    cdef const unsigned char[:, :, ::1] _levels
    cdef double[:, ::1] _peaks
    cdef const Py_ssize_t[:, ::1] _cells
    cdef double _floor, _share, _apart, _lever, _yaw
    cdef Py_ssize_t _wide, _high, _work

    cpdef Py_ssize_t search(self, const Py_ssize_t[:, ::1] cells, double yaw, Py_ssize_t wide,
                            Py_ssize_t high) except -1
    cdef _branch(self, Py_ssize_t level, Py_ssize_t x, Py_ssize_t y)
    @cython.locals(lacking=Py_ssize_t, value=Py_ssize_t, column=Py_ssize_t, row=Py_ssize_t)
    cdef double _score(self, Py_ssize_t level, Py_ssize_t x, Py_ssize_t y) except -1
    @cython.locals(worst=double)
    cdef _note(self, double score, Py_ssize_t x, Py_ssize_t y)
    @cython.locals(dx=double, dy=double)
    cdef bint _is_near(self, Py_ssize_t row, Py_ssize_t x, Py_ssize_t y) except -1
