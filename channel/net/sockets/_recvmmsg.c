/* receive(socket): the compiled twin of receiving.receive_with_recvmsg. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "batch.h"

static PyObject *receive(PyObject *module, PyObject *socket) {
    int descriptor = PyObject_AsFileDescriptor(socket);
    if (descriptor < 0 || (Train == NULL && find_types() < 0)) return NULL;
    int count = read_batch(descriptor);
    int more = count == BATCH || (count < 0 && errno != EAGAIN);
    return Py_BuildValue("(NO)", trains_from(0, 0, count), more ? Py_True : Py_False);
}

static PyMethodDef methods[] = {{"receive", receive, METH_O, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_recvmmsg", NULL, -1, methods};

PyMODINIT_FUNC PyInit__recvmmsg(void) { return PyModule_Create(&definition); }
