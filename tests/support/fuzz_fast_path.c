/* Fuzzes the C that reads strangers' bytes, with libFuzzer: see docs/security.md.

   It is in C so that no bytecode runs for an input. An input is three bytes of choices and then one
   or two packets, which it may seal, so that their content reaches the checks behind the cipher. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "../../channel/bytes.h"

enum { SEALED = 1, NUMBERED = 2, PARITY = 4, ROUTED = 8 };

static PyObject *cases, *zero, *sender, *now, *number_name, *expected_name;

static PyObject *must(PyObject *object) {
    if (object != NULL) return object;
    PyErr_Print();
    abort();
}

static uint32_t get(PyObject *shortcut, PyObject *name) {
    OWNED *value = must(PyObject_GetAttr(shortcut, name));
    return (uint32_t)PyLong_AsLongLong(value);
}

int LLVMFuzzerInitialize(int *count, char ***arguments) {
    Py_InitializeEx(0);
    OWNED *module = must(PyImport_ImportModule("fast_path_cases"));
    cases = must(PyObject_CallMethod(module, "fuzzed", NULL));
    sender = must(PyObject_GetAttrString(module, "SENDER"));
    zero = PyLong_FromLong(0), now = PyFloat_FromDouble(1.5);
    number_name = PyUnicode_InternFromString("number");
    expected_name = PyUnicode_InternFromString("expected");
    return 0;
}

static PyObject *forge(int way, Bytes given, PyObject *seal, uint32_t counter, uint32_t number) {
    uint32_t route = (way & PARITY ? 10 : 8) << 24 | 7;
    PyObject *bytes = must(PyBytes_FromStringAndSize(NULL, given.size));
    uint8_t *at = memcpy(PyBytes_AS_STRING(bytes), given.at, given.size);
    if (way & NUMBERED && given.size >= 4) put32(at, number);
    if (way & SEALED) {
        OWNED *packets = must(PyObject_CallFunction(seal, "II[N]y", route, counter, bytes, ""));
        return Py_NewRef(PyList_GET_ITEM(packets, 0));
    }
    if (way & ROUTED && given.size >= ROUTE_SIZE + 4) {
        memcpy(at, "\x93\x01\xcf", 3);
        put32(at + 3, route);
        put32(at + ROUTE_SIZE, counter);
    }
    return bytes;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    if (size < 3) return 0;
    PyObject *carry, *shortcut, *seal, *records, *times;
    PyArg_UnpackTuple(PyList_GET_ITEM(cases, input[0] % PyList_GET_SIZE(cases)), "", 5, 5, &carry,
                      &shortcut, &seal, &records, &times);
    uint32_t counter = get(shortcut, expected_name), number = get(shortcut, number_name);
    Bytes first = {input + 3, Py_MIN(input[2], size - 3)};
    Bytes second = {first.at + first.size, size - 3 - first.size};
    OWNED *packets = PyList_New(0);
    OWNED *outbox = PyList_New(0);
    append_new(packets, forge(input[1], first, seal, counter, number));
    if (second.size > 0)
        append_new(packets, forge(input[1] >> 4, second, seal, counter + 1, number + 1));
    OWNED *urgent =
        must(PyObject_CallFunctionObjArgs(carry, zero, packets, sender, now, outbox, NULL));
    if (PyList_GET_SIZE(records) != PyList_GET_SIZE(times)) abort();
    PyList_SetSlice(records, 0, 2, NULL);
    PyList_SetSlice(times, 0, 2, NULL);
    return 0;
}
