/* The fast path's module. Its parts lie beside their pure twins, and call each other directly. */

#include "fast_path.h"

static PyMethodDef functions[] = {{"pump", (PyCFunction)pump, METH_FASTCALL},
                                  {"send_by", (PyCFunction)send_by, METH_FASTCALL},
                                  {NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fast_path", NULL, -1, functions};

PyMODINIT_FUNC PyInit__fast_path(void) {
    PyTypeObject *types[] = {&CipherType, &DirectionType, &FlowEntryType, &FastPathType};
    PyObject *module = load_ciphers() ? PyModule_Create(&definition) : NULL;
    for (size_t i = 0; module != NULL && i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0) Py_CLEAR(module);
    return module;
}
