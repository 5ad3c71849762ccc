/* Fuzzes the C that reads a slot of fixed mode, with libFuzzer: see docs/test-suite.md.

   An input is a lane's size, the two offsets between which to read, and then the message. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

static PyObject *read_frames;

static PyObject *must(PyObject *object) {
    if (object != NULL) return object;
    PyErr_Print();
    abort();
}

int LLVMFuzzerInitialize(int *count, char ***arguments) {
    Py_InitializeEx(0);
    PyObject *module = must(PyImport_ImportModule("burstline.nodes.fixed._framing"));
    read_frames = must(PyObject_GetAttrString(module, "read_frames"));
    return 0;
}

/* libFuzzer gives it in a block of its exact size, so that ASan sees any read past its end. */
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    if (size < 3) return 0;
    int lane_bytes = 3 + input[0], at = input[1], limit = input[2] == 255 ? 1 << 17 : input[2];
    PyObject *message = PyMemoryView_FromMemory((char *)input + 3, size - 3, PyBUF_READ);
    Py_DECREF(must(PyObject_CallFunction(read_frames, "Niii", message, lane_bytes, at, limit)));
    return 0;
}
