/* Fuzzes the C that reads strangers' bytes, with libFuzzer: see docs/test-suite.md.

   It is in C so that no bytecode runs for an input. An input is three bytes of choices and then one
   or two packets, which it may seal, so that their content reaches the checks behind the cipher. */

#include "../../channel/fast_path.h"

enum { SEALED = 1, NUMBERED = 2, PARITY = 4, ROUTED = 8 };

static PyObject *cases, *zero, *sender, *now, *number_name, *expected_name;

static PyObject *must(PyObject *object) {
    if (object != NULL) return object;
    PyErr_Print();
    abort();
}

static uint32_t read_count(PyObject *entry, PyObject *name) {
    OWNED *value = must(PyObject_GetAttr(entry, name));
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

/* In a block of its own exact size, so that ASan sees any read past its end. */
static Bytes forge(int way, Bytes given, Cipher *cipher, uint32_t packet_number, uint32_t number) {
    uint32_t route = (way & PARITY ? 10 : 8) << 24 | 7;
    uint8_t *at = memcpy(malloc(given.size), given.at, given.size);
    if (way & NUMBERED && given.size >= 4) put32(at, number);
    if (way & SEALED) {
        uint8_t *sealed = malloc(HEADER_SIZE + given.size + cipher->growth);
        Bytes body = {at, given.size};
        Bytes packet = {sealed, seal_packet(cipher, route, packet_number, (Bytes){0}, body, sealed)};
        free(at);
        return packet;
    }
    if (way & ROUTED && given.size >= ROUTE_SIZE + 4) {
        memcpy(at, "\x93\x01\xcf", 3);
        put32(at + 3, route);
        put32(at + ROUTE_SIZE, packet_number);
    }
    return (Bytes){at, given.size};
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    static uint8_t room[LARGEST_PACKET], copy[LARGEST_PACKET];
    if (size < 3) return 0;
    PyObject *fast_path, *entry, *cipher, *records, *times;
    PyArg_UnpackTuple(PyList_GET_ITEM(cases, input[0] % PyList_GET_SIZE(cases)), "", 5, 5,
                      &fast_path, &entry, &cipher, &records, &times);
    uint32_t packet_number = read_count(entry, expected_name);
    uint32_t number = read_count(entry, number_name);
    Py_ssize_t cut = Py_MIN(input[2], size - 3);
    Bytes pieces[] = {{input + 3, cut}, {input + 3 + cut, size - 3 - cut}};
    Visit visit = {.fast_path = fast_path, .port = zero, .now = now};
    for (int i = 0; i < 1 + (pieces[1].size > 0); i++) {
        int way = input[1] >> 4 * i;
        Bytes packet = forge(way, pieces[i], (Cipher *)cipher, packet_number + i, number + i);
        Output output;
        if (carry_packet(&visit, sender, packet, room, &output) && output.outlet != NULL)
            memcpy(copy, output.bytes.at, output.bytes.size);
        free((void *)packet.at);
        must(PyErr_Occurred() ? NULL : Py_None);
    }
    Py_XDECREF(visit.sender);
    if (PyList_GET_SIZE(records) != PyList_GET_SIZE(times)) abort();
    PyList_SetSlice(records, 0, 2, NULL);
    PyList_SetSlice(times, 0, 2, NULL);
    return 0;
}
