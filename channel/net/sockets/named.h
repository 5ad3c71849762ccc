/* Makes a NamedTuple, and runs no Python for it. */

#pragma once

/* tuple.__new__(type, *arguments). It steals `arguments`. */
static inline PyObject *named(PyObject *type, PyObject *arguments) {
    if (arguments == NULL) return NULL;
    PyObject *value = PyTuple_Type.tp_new((PyTypeObject *)type, arguments, NULL);
    Py_DECREF(arguments);
    return value;
}
