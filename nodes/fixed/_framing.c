/* The compiled twins of the loops in framing.py, which has the format. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define POINTER 2
#define SHORT_HEADER 2
#define LONG_HEADER 6
#define LARGEST (1 << 30) /* so that no sum of offsets can overflow */

typedef struct {
    uint8_t *bytes;
    Py_ssize_t size, lane_bytes;
} Message;

static PyObject *misfit(void) { return PyErr_Format(PyExc_ValueError, "the sizes do not fit"); }

static Py_ssize_t lane_of(Py_ssize_t offset, Py_ssize_t lane_bytes) {
    return Py_MAX(0, offset - POINTER) / (lane_bytes - POINTER);
}

/* Copies to or from an offset, around the pointers. Zeros go on after the message. */
static void move(Message message, Py_ssize_t at, uint8_t *bytes, Py_ssize_t size, int writing) {
    Py_ssize_t lane = lane_of(at, message.lane_bytes), index = at + POINTER * lane;
    for (; size > 0 && index < message.size; lane++) {
        Py_ssize_t lane_end = Py_MIN((lane + 1) * message.lane_bytes, message.size);
        Py_ssize_t count = Py_MIN(size, lane_end - index);
        if (writing) memcpy(message.bytes + index, bytes, count);
        else memcpy(bytes, message.bytes + index, count);
        bytes += count, size -= count, index = lane_end + POINTER;
    }
    if (!writing) memset(bytes, 0, size);
}

/* A frame begins at this offset, or the frames end there. The first in a lane gets its pointer. */
static void point_to(Message message, Py_ssize_t at, Py_ssize_t *last_lane) {
    Py_ssize_t lane = lane_of(at, message.lane_bytes);
    while (*last_lane < lane && (*last_lane + 1) * message.lane_bytes < message.size) {
        Py_ssize_t index = ++*last_lane * message.lane_bytes;
        Py_ssize_t pointer = *last_lane == lane ? at + POINTER * lane - index - POINTER : 0xffff;
        message.bytes[index] = (uint8_t)(pointer >> 8);
        message.bytes[index + 1] = (uint8_t)pointer;
    }
}

/* Returns the bytes that the frames take, or -1. With a message that has none, it only counts. */
static Py_ssize_t write_frames(PyObject *runs, Message message) {
    Py_ssize_t at = 0, last_lane = 0;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(runs); i++) {
        PyObject *run = PyList_GET_ITEM(runs, i), *header, *datagrams;
        if (!PyArg_ParseTuple(run, "SO!", &header, &PyList_Type, &datagrams)) return -1;
        for (Py_ssize_t j = 0; j < PyList_GET_SIZE(datagrams); j++) {
            PyObject *parts[] = {header, PyList_GET_ITEM(datagrams, j)};
            for (int part = 0; part < 2; part++) {
                Py_ssize_t size = PyBytes_Size(parts[part]);
                if (size < 0) return -1;
                if (size > LARGEST - at) return misfit(), -1;
                uint8_t *bytes = (uint8_t *)PyBytes_AS_STRING(parts[part]);
                if (message.size) move(message, at, bytes, size, 1);
                at += size;
            }
            if (message.size) point_to(message, at, &last_lane);
        }
    }
    return at;
}

static PyObject *lay_out(PyObject *module, PyObject *args) {
    PyObject *runs;
    Message message = {0};
    if (!PyArg_ParseTuple(args, "O!n", &PyList_Type, &runs, &message.lane_bytes)) return NULL;
    if (message.lane_bytes <= POINTER || message.lane_bytes > UINT16_MAX) return misfit();
    Py_ssize_t size = write_frames(runs, message);
    if (size < 0) return NULL;
    message.size = size + POINTER * lane_of(size - 1, message.lane_bytes);
    PyObject *content = PyBytes_FromStringAndSize(NULL, message.size);
    if (content == NULL) return NULL;
    message.bytes = (uint8_t *)PyBytes_AS_STRING(content);
    write_frames(runs, message);
    return content;
}

typedef struct {
    int header_size, size, tick, flow; /* all 0 at the end */
} Header;

static Header read_header(Message message, Py_ssize_t at) {
    uint8_t bytes[LONG_HEADER];
    move(message, at, bytes, LONG_HEADER, 0);
    if (bytes[0] == 0) return (Header){0};
    if (bytes[0] < 255)
        return (Header){SHORT_HEADER, bytes[0] - 1, (bytes[1] & 31) << 3, bytes[1] >> 5};
    return (Header){LONG_HEADER, bytes[2] << 8 | bytes[3], bytes[1], bytes[4] << 8 | bytes[5]};
}

/* Takes the frames from `at` on that have this header and end by `limit`, and moves `at` on. */
static PyObject *read_run(Message message, Header header, Py_ssize_t *at, Py_ssize_t limit) {
    Py_ssize_t start = *at, step = header.header_size + header.size;
    PyObject *datagrams = PyList_New(0);
    for (; datagrams != NULL && *at + step <= limit; *at += step) {
        Header next = read_header(message, *at);
        if (memcmp(&next, &header, sizeof header) != 0) break;
        PyObject *datagram = PyBytes_FromStringAndSize(NULL, header.size);
        if (datagram != NULL)
            move(message, *at + header.header_size, (uint8_t *)PyBytes_AS_STRING(datagram),
                 header.size, 0);
        if (datagram == NULL || PyList_Append(datagrams, datagram) < 0) Py_CLEAR(datagrams);
        Py_XDECREF(datagram);
    }
    return Py_BuildValue("(nniiN)", start, *at, header.tick, header.flow, datagrams);
}

static PyObject *read_frames(PyObject *module, PyObject *args) {
    Py_buffer view;
    Py_ssize_t lane_bytes, at, limit;
    if (!PyArg_ParseTuple(args, "y*nnn", &view, &lane_bytes, &at, &limit)) return NULL;
    Message message = {view.buf, view.len, lane_bytes};
    int fits = lane_bytes > POINTER && lane_bytes <= UINT16_MAX && at >= 0 && limit <= LARGEST;
    int has_ended = 0;
    PyObject *runs = fits ? PyList_New(0) : misfit();
    while (runs != NULL && at < limit) {
        Header header = read_header(message, at);
        has_ended = header.header_size == 0;
        if (has_ended || at + header.header_size + header.size > limit) break;
        PyObject *run = read_run(message, header, &at, limit);
        if (run == NULL || PyList_Append(runs, run) < 0) Py_CLEAR(runs);
        Py_XDECREF(run);
    }
    PyBuffer_Release(&view);
    return Py_BuildValue("(NnN)", runs, at, PyBool_FromLong(has_ended));
}

static PyMethodDef methods[] = {
    {"lay_out", lay_out, METH_VARARGS, NULL},
    {"read_frames", read_frames, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_framing", NULL, -1, methods};

extern PyMethodDef lane_functions[]; /* _lanes.c */

PyMODINIT_FUNC PyInit__framing(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module != NULL && PyModule_AddFunctions(module, lane_functions) < 0) Py_CLEAR(module);
    return module;
}
