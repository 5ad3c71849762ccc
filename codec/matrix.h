/* How C reads a numpy matrix of bytes, and gives back a number for each row. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define ROWS(view) ((view).shape[0])
#define COLUMNS(view) ((view).shape[1])
#define ROW(view, row) ((uint8_t *)(view).buf + (row) * COLUMNS(view))

static inline int open_matrix(PyObject *object, Py_buffer *view, int flags) {
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS) < 0) return -1;
    if (view->ndim == 2 && view->itemsize == 1) return 0;
    PyBuffer_Release(view);
    PyErr_SetString(PyExc_TypeError, "a matrix of bytes is needed");
    return -1;
}

static inline PyObject *misfit(void) {
    return PyErr_Format(PyExc_ValueError, "the shapes do not fit");
}

static inline PyObject *list_of(const Py_ssize_t *numbers, Py_ssize_t count) {
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list != NULL && i < count; i++) {
        PyObject *number = PyLong_FromSsize_t(numbers[i]);
        if (number == NULL) Py_CLEAR(list);
        else PyList_SET_ITEM(list, i, number);
    }
    return list;
}
