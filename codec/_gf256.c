/* combine_columns(...): the compiled twin of gf256.combine_columns_with_numpy. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#include "gf256.h"

#define VECTOR(rows, row, column) PyList_GET_ITEM(PyList_GET_ITEM(rows, row), column)

static PyObject *combine(PyObject *rows, const uint8_t *factors, Py_ssize_t column,
                         PyObject *head) {
    Py_ssize_t length = 0;
    int are_bytes = PyBytes_Check(head);
    for (Py_ssize_t row = 0; are_bytes && row < PyList_GET_SIZE(rows); row++)
        if ((are_bytes = PyBytes_Check(VECTOR(rows, row, column))))
            length = Py_MAX(length, PyBytes_GET_SIZE(VECTOR(rows, row, column)));
    if (!are_bytes) return PyErr_Format(PyExc_TypeError, "heads and vectors must be bytes");

    PyObject *result = PyBytes_FromStringAndSize(NULL, PyBytes_GET_SIZE(head) + length);
    if (result == NULL) return NULL;
    memcpy(PyBytes_AS_STRING(result), PyBytes_AS_STRING(head), PyBytes_GET_SIZE(head));
    uint8_t *total = memset(PyBytes_AS_STRING(result) + PyBytes_GET_SIZE(head), 0, length);
    for (Py_ssize_t row = 0; row < PyList_GET_SIZE(rows); row++) {
        PyObject *vector = VECTOR(rows, row, column);
        add_scaled(total, (const uint8_t *)PyBytes_AS_STRING(vector), PyBytes_GET_SIZE(vector),
                   factors[row]);
    }
    return result;
}

/* The vectors are long out of the cache, and lie where the processor cannot guess. */
static void fetch_column(PyObject *rows, Py_ssize_t column) {
    for (Py_ssize_t row = 0; row < PyList_GET_SIZE(rows); row++)
        for (int line = 0; line < 4; line++)
            __builtin_prefetch((char *)VECTOR(rows, row, column) + 64 * line);
}

static PyObject *combine_columns(PyObject *module, PyObject *args) {
    PyObject *rows, *heads;
    const uint8_t *factors;
    Py_ssize_t factor_count;
    if (!PyArg_ParseTuple(args, "O!y#O!", &PyList_Type, &rows, &factors, &factor_count,
                          &PyList_Type, &heads))
        return NULL;
    Py_ssize_t columns = PyList_GET_SIZE(heads);
    PyObject *sums = PyList_New(columns); /* first, as the collector may run any Python here */
    int fits = factor_count >= PyList_GET_SIZE(rows) && PyList_GET_SIZE(heads) == columns;
    for (Py_ssize_t row = 0; fits && row < PyList_GET_SIZE(rows); row++)
        fits = PyList_Check(PyList_GET_ITEM(rows, row)) &&
               PyList_GET_SIZE(PyList_GET_ITEM(rows, row)) == columns;
    if (sums != NULL && !fits)
        Py_SETREF(sums, PyErr_Format(PyExc_ValueError, "the shapes do not fit"));
    for (Py_ssize_t column = 0; sums != NULL && column < columns; column++) {
        if (column + 2 < columns) fetch_column(rows, column + 2);
        PyObject *sum = combine(rows, factors, column, PyList_GET_ITEM(heads, column));
        if (sum == NULL) Py_CLEAR(sums);
        else PyList_SET_ITEM(sums, column, sum);
    }
    return sums;
}

static PyMethodDef methods[] = {
    {"combine_columns", combine_columns, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_gf256", NULL, -1, methods};

PyMODINIT_FUNC PyInit__gf256(void) {
    fill_tables();
    return PyModule_Create(&definition);
}
