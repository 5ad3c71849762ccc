/* The compiled twins of the functions in matrix.py, which says what each does. */

#include "matrix.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "gf256.h"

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

static int widen_step(struct step step, PyObject *terms, Py_ssize_t *sums, Py_ssize_t count) {
    int is_listed = step.source >= 1 && step.source <= PyList_GET_SIZE(terms);
    PyObject *widths = is_listed ? PyList_GET_ITEM(terms, step.source - 1) : Py_None;
    if (!PyList_Check(widths) || (step.target_row | step.source_row | step.count) < 0 ||
        step.count > count - step.target_row ||
        step.count > PyList_GET_SIZE(widths) - step.source_row)
        return -1;
    for (int row = 0; row < step.count; row++) {
        Py_ssize_t width = PyLong_AsSsize_t(PyList_GET_ITEM(widths, step.source_row + row));
        sums[step.target_row + row] = Py_MAX(sums[step.target_row + row], width);
    }
    return 0;
}

static PyObject *widths_of_sums(PyObject *module, PyObject *args) {
    PyObject *terms;
    const char *program;
    Py_ssize_t length, count;
    if (!PyArg_ParseTuple(args, "y#O!n", &program, &length, &PyList_Type, &terms, &count))
        return NULL;
    Py_ssize_t *sums = PyMem_Calloc(count, sizeof *sums);
    if (sums == NULL) return PyErr_NoMemory();
    struct step step;
    for (size_t at = 0; at + sizeof step <= (size_t)length && !PyErr_Occurred(); at += sizeof step) {
        memcpy(&step, program + at, sizeof step);
        if (widen_step(step, terms, sums, count) < 0) misfit();
    }
    PyObject *widths = PyErr_Occurred() ? NULL : list_of(sums, count);
    PyMem_Free(sums);
    return widths;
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
            __m128i tile[16];
            uint8_t *corner = message + column * rows + top;
            int height = (int)Py_MIN(16, rows - top);
            for (int i = 0; i < 16; i++) /* all sixteen, so that they stay in registers */
                tile[i] = _mm_loadu_si128((void *)(
                    dealing ? corner + i * rows : ROW(matrix, top + Py_MIN(i, height - 1)) + column));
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

static PyMethodDef methods[] = {
    {"widths_of_sums", widths_of_sums, METH_VARARGS, NULL},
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
