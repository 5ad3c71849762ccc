/* Fuzzes the C that reads a slot of fixed mode, with libFuzzer: see docs/test-suite.md.

   An input is a lane's size, the two offsets between which to read, and then the message.
   It is also read as a body that came twice, with those three as its rows, width and head. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

static PyObject *read_frames, *find_stretch, *unpack_lanes;

static PyObject *must(PyObject *object) {
    if (object != NULL) return object;
    PyErr_Print();
    abort();
}

int LLVMFuzzerInitialize(int *count, char ***arguments) {
    Py_InitializeEx(0);
    PyObject *module = must(PyImport_ImportModule("burstline.nodes.fixed._framing"));
    read_frames = must(PyObject_GetAttrString(module, "read_frames"));
    find_stretch = must(PyObject_GetAttrString(module, "find_stretch"));
    unpack_lanes = must(PyObject_GetAttrString(module, "unpack_lanes"));
    return 0;
}

static void read_lanes(int rows, int width, int head_size, const uint8_t *body, Py_ssize_t size) {
    PyObject *bodies = must(Py_BuildValue("[y#y#]", body, size, body, size));
    Py_DECREF(must(PyObject_CallFunction(find_stretch, "Oiiiii", bodies, 0, head_size, rows, width, 3)));
    char *symbols = malloc(rows * 3 * width);
    PyObject *flat = must(PyMemoryView_FromMemory(symbols, rows * 3 * width, PyBUF_WRITE));
    PyObject *matrix = must(PyObject_CallMethod(flat, "cast", "s(ii)", "B", rows, 3 * width));
    PyObject *widths = must(PyList_New(rows));
    for (int row = 0; row < rows; row++) PyList_SET_ITEM(widths, row, PyLong_FromLong(0));
    Py_DECREF(must(PyObject_CallFunction(unpack_lanes, "NiNNi", matrix, width, widths, bodies, head_size)));
    Py_DECREF(flat);
    free(symbols);
}

/* libFuzzer gives it in a block of its exact size, so that ASan sees any read past its end. */
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    if (size < 3) return 0;
    int lane_bytes = 3 + input[0], at = input[1], limit = input[2] == 255 ? 1 << 17 : input[2];
    PyObject *message = PyMemoryView_FromMemory((char *)input + 3, size - 3, PyBUF_READ);
    Py_DECREF(must(PyObject_CallFunction(read_frames, "Niii", message, lane_bytes, at, limit)));
    read_lanes(1 + input[0] % 8, 1 + input[1] % 8, input[2], input + 3, size - 3);
    return 0;
}
