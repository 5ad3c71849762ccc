/* The compiled twins of the functions in matrix.py, which says what each does. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "gf256.h"

#define ROWS(view) ((view).shape[0])
#define COLUMNS(view) ((view).shape[1])
#define ROW(view, row) ((uint8_t *)(view).buf + (row) * COLUMNS(view))

static int open_matrix(PyObject *object, Py_buffer *view, int flags) {
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS) < 0) return -1;
    if (view->ndim == 2 && view->itemsize == 1) return 0;
    PyBuffer_Release(view);
    PyErr_SetString(PyExc_TypeError, "a matrix of bytes is needed");
    return -1;
}

static PyObject *misfit(void) { return PyErr_Format(PyExc_ValueError, "the shapes do not fit"); }

#if defined(__x86_64__) && defined(__GLIBC__)
__attribute__((target_clones("avx2", "default")))
#endif
static void xor_into(uint8_t *sum, const uint8_t *term, Py_ssize_t length) {
    for (Py_ssize_t at = 0; at < length; at++) sum[at] ^= term[at];
}

struct step { int32_t target, target_row, source, source_row, count, fresh, factor; };

static int run_step(struct step step, Py_buffer *views, Py_ssize_t matrices, Py_ssize_t start) {
    if ((step.target | step.target_row | step.source | step.source_row | step.count) < 0 ||
        step.target >= matrices || step.source >= matrices)
        return -1;
    Py_buffer sums = views[step.target], terms = views[step.source];
    if (sums.readonly || step.count > ROWS(sums) - step.target_row ||
        step.count > ROWS(terms) - step.source_row)
        return -1;
    Py_ssize_t length = Py_MAX(0, Py_MIN(COLUMNS(sums), COLUMNS(terms) - start));
    for (int row = 0; row < step.count; row++) {
        uint8_t *sum = ROW(sums, step.target_row + row);
        const uint8_t *term = ROW(terms, step.source_row + row) + (length ? start : 0);
        if (step.factor != 1) {
            if (step.fresh) memset(sum, 0, COLUMNS(sums));
            add_scaled(sum, term, length, (uint8_t)step.factor);
        } else if (step.fresh) {
            memmove(sum, term, length);
            memset(sum + length, 0, COLUMNS(sums) - length);
        } else {
            xor_into(sum, term, length);
        }
    }
    return 0;
}

static PyObject *run_xors(PyObject *module, PyObject *args) {
    PyObject *matrices;
    const char *program;
    Py_ssize_t length, start, opened = 0;
    if (!PyArg_ParseTuple(args, "y#O!n", &program, &length, &PyList_Type, &matrices, &start))
        return NULL;
    Py_ssize_t count = PyList_GET_SIZE(matrices);
    Py_buffer *views = PyMem_New(Py_buffer, count);
    if (views == NULL) return PyErr_NoMemory();
    while (opened < count && open_matrix(PyList_GET_ITEM(matrices, opened), &views[opened], 0) == 0)
        opened++;
    struct step step;
    for (size_t at = 0; at + sizeof step <= (size_t)length && !PyErr_Occurred(); at += sizeof step) {
        memcpy(&step, program + at, sizeof step);
        if (start < 0 || run_step(step, views, count, start) < 0) misfit();
    }
    while (opened) PyBuffer_Release(&views[--opened]);
    PyMem_Free(views);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

#ifdef __SSE2__
/* Four rounds of interleaving turn sixteen rows of sixteen bytes into the columns. */
static inline void turn(__m128i tile[16]) {
    for (int round = 0; round < 4; round++) {
        __m128i mixed[16];
        for (int i = 0; i < 8; i++) {
            mixed[2 * i] = _mm_unpacklo_epi8(tile[i], tile[i + 8]);
            mixed[2 * i + 1] = _mm_unpackhi_epi8(tile[i], tile[i + 8]);
        }
        memcpy(tile, mixed, sizeof mixed);
    }
}
#endif

/* Moves `length` bytes between a message and the rows to which they are dealt. */
static void transpose(Py_buffer matrix, uint8_t *message, Py_ssize_t length, int dealing) {
    Py_ssize_t rows = ROWS(matrix), column = 0;
#ifdef __SSE2__
    /* A tile reaches past its last row into later columns, which are then done over. */
    for (; (column + 16) * rows + 16 <= length; column += 16)
        for (Py_ssize_t top = (rows - 1) / 16 * 16; top >= 0; top -= 16) {
            __m128i tile[16] = {0};
            uint8_t *corner = message + column * rows + top;
            int height = (int)Py_MIN(16, rows - top);
            for (int i = 0; i < (dealing ? 16 : height); i++)
                tile[i] = _mm_loadu_si128(
                    (void *)(dealing ? corner + i * rows : ROW(matrix, top + i) + column));
            turn(tile);
            for (int i = 0; i < (dealing ? height : 16); i++)
                _mm_storeu_si128(
                    (void *)(dealing ? ROW(matrix, top + i) + column : corner + i * rows), tile[i]);
        }
#endif
    for (Py_ssize_t at = column * rows; at < length; column++)
        for (Py_ssize_t row = 0; row < rows && at < length; row++, at++)
            if (dealing) ROW(matrix, row)[column] = message[at];
            else message[at] = ROW(matrix, row)[column];
}

static PyObject *deal(PyObject *module, PyObject *args) {
    PyObject *object;
    Py_buffer matrix, message;
    if (!PyArg_ParseTuple(args, "Oy*", &object, &message)) return NULL;
    if (open_matrix(object, &matrix, PyBUF_WRITABLE) < 0) return PyBuffer_Release(&message), NULL;
    int fits = message.len <= matrix.len;
    if (fits) transpose(matrix, message.buf, message.len, 1);
    PyBuffer_Release(&matrix), PyBuffer_Release(&message);
    return fits ? Py_NewRef(Py_None) : misfit();
}

static PyObject *collect(PyObject *module, PyObject *object) {
    Py_buffer matrix;
    if (open_matrix(object, &matrix, 0) < 0) return NULL;
    PyObject *message = PyBytes_FromStringAndSize(NULL, matrix.len);
    if (message) transpose(matrix, (uint8_t *)PyBytes_AS_STRING(message), matrix.len, 0);
    PyBuffer_Release(&matrix);
    return message;
}

/* The bytes that one lane takes, or -1 if `sizes` or the lanes do not fit the matrix. */
static Py_ssize_t lane_size(Py_buffer matrix, Py_ssize_t width, const char *sizes, Py_ssize_t length,
                            Py_ssize_t start, Py_ssize_t stop) {
    Py_ssize_t total = 0;
    if (length != 2 * ROWS(matrix) || width < 1 || start < 0 || stop > COLUMNS(matrix) / width)
        return -1;
    for (Py_ssize_t row = 0; row < ROWS(matrix); row++) {
        if (((const uint16_t *)sizes)[row] > width) return -1;
        total += ((const uint16_t *)sizes)[row];
    }
    return total ? total : -1;
}

static void move_lanes(Py_buffer matrix, Py_ssize_t width, const char *sizes, Py_ssize_t start,
                       Py_ssize_t stop, char *bytes, int packing) {
    for (Py_ssize_t lane = start; lane < stop; lane++)
        for (Py_ssize_t row = 0; row < ROWS(matrix); row++) {
            uint8_t *symbol = ROW(matrix, row) + lane * width;
            size_t size = ((const uint16_t *)sizes)[row];
            packing ? memcpy(bytes, symbol, size) : memcpy(symbol, bytes, size);
            bytes += size;
        }
}

static PyObject *pack_lanes(PyObject *module, PyObject *args) {
    PyObject *object;
    const char *sizes, *head;
    Py_ssize_t width, length, start, stop, together, skip;
    Py_buffer matrix;
    if (!PyArg_ParseTuple(args, "Ony#nnny#", &object, &width, &sizes, &length, &start, &stop,
                          &together, &head, &skip) ||
        open_matrix(object, &matrix, 0) < 0)
        return NULL;
    Py_ssize_t size = lane_size(matrix, width, sizes, length, start, stop);
    PyObject *bodies = size < 0 || together < 1 ? misfit() : PyList_New(0);
    for (Py_ssize_t count; bodies != NULL && start < stop; start += count) {
        count = Py_MIN(together, stop - start);
        PyObject *body = PyBytes_FromStringAndSize(NULL, skip + 2 + count * size);
        if (body != NULL) {
            char *bytes = (char *)memcpy(PyBytes_AS_STRING(body), head, skip) + skip;
            bytes[0] = (char)(start >> 8), bytes[1] = (char)start;
            move_lanes(matrix, width, sizes, start, start + count, bytes + 2, 1);
        }
        if (body == NULL || PyList_Append(bodies, body) < 0) Py_CLEAR(bodies);
        Py_XDECREF(body);
    }
    PyBuffer_Release(&matrix);
    return bodies;
}

static PyObject *count_packed(PyObject *module, PyObject *args) {
    PyObject *bodies;
    Py_ssize_t index, skip, most, size, count = 1;
    unsigned short together;
    const uint8_t *first, *body;
    if (!PyArg_ParseTuple(args, "O!nnHn", &PyList_Type, &bodies, &index, &skip, &together, &most))
        return NULL;
    PyObject *item = PyList_GetItem(bodies, index);
    if (item == NULL || PyBytes_AsStringAndSize(item, (char **)&first, &size) < 0) return NULL;
    if (skip < 2 || skip > size) return misfit();
    for (; count < most && index + count < PyList_GET_SIZE(bodies); count++) {
        item = PyList_GET_ITEM(bodies, index + count);
        if (!PyBytes_Check(item) || PyBytes_GET_SIZE(item) != size) break;
        body = (const uint8_t *)PyBytes_AS_STRING(item);
        int later = 256 * (body[skip - 2] - first[skip - 2]) + body[skip - 1] - first[skip - 1];
        if (later != count * together || memcmp(body, first, skip - 2) != 0) break;
    }
    return PyLong_FromSsize_t(count);
}

static PyObject *unpack_lanes(PyObject *module, PyObject *args) {
    PyObject *object, *bodies;
    const char *sizes;
    Py_ssize_t width, length, start, stop, skip;
    Py_buffer matrix;
    if (!PyArg_ParseTuple(args, "Ony#nnO!n", &object, &width, &sizes, &length, &start, &stop,
                          &PyList_Type, &bodies, &skip) ||
        open_matrix(object, &matrix, PyBUF_WRITABLE) < 0)
        return NULL;
    Py_ssize_t size = lane_size(matrix, width, sizes, length, start, stop);
    int fits = size > 0 && skip >= 0;
    for (Py_ssize_t i = 0; fits && i < PyList_GET_SIZE(bodies); i++) {
        PyObject *body = PyList_GET_ITEM(bodies, i);
        Py_ssize_t count = PyBytes_Check(body) ? (PyBytes_GET_SIZE(body) - skip) / size : 0;
        fits = count > 0 && count <= stop - start;
        if (fits) move_lanes(matrix, width, sizes, start, start + count, PyBytes_AS_STRING(body) + skip, 0);
        start += count;
    }
    PyBuffer_Release(&matrix);
    return fits ? Py_NewRef(Py_None) : misfit();
}

static PyMethodDef methods[] = {
    {"pack_lanes", pack_lanes, METH_VARARGS, NULL},
    {"count_packed", count_packed, METH_VARARGS, NULL},
    {"unpack_lanes", unpack_lanes, METH_VARARGS, NULL},
    {"run_xors", run_xors, METH_VARARGS, NULL},
    {"deal", deal, METH_VARARGS, NULL},
    {"collect", collect, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_matrix", NULL, -1, methods};

PyMODINIT_FUNC PyInit__matrix(void) {
    fill_tables();
    return PyModule_Create(&definition);
}
