/* combine_columns(...): the compiled twin of gf256.combine_columns_with_numpy. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define HAVE_AVX2_PATH 1
#endif

/* A product is linear in each half of a byte, so two tables of 16 hold it. */
static uint8_t by_low[256][16], by_high[256][16];

static uint8_t multiply(unsigned a, unsigned b) {
    unsigned product = 0;
    for (; b; b >>= 1) {
        if (b & 1) product ^= a;
        a = a << 1 ^ (a & 0x80 ? 0x11D : 0);
    }
    return (uint8_t)product;
}

#ifdef HAVE_AVX2_PATH
/* Does whole runs of 32 bytes, and returns how far it got. */
__attribute__((target("avx2"))) static Py_ssize_t
add_scaled_avx2(uint8_t *total, const uint8_t *vector, Py_ssize_t length, uint8_t factor) {
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((void *)by_low[factor]));
    const __m256i high = _mm256_broadcastsi128_si256(_mm_loadu_si128((void *)by_high[factor]));
    const __m256i half = _mm256_set1_epi8(15);
    Py_ssize_t at = 0;
    for (; at + 32 <= length; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const void *)(vector + at));
        __m256i product = _mm256_xor_si256(
            _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, half)),
            _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi64(bytes, 4), half)));
        void *sum = total + at;
        _mm256_storeu_si256(sum, _mm256_xor_si256(_mm256_loadu_si256(sum), product));
    }
    return at;
}
#endif

static void add_scaled(uint8_t *total, const uint8_t *vector, Py_ssize_t length, uint8_t factor) {
    Py_ssize_t at = 0;
#ifdef HAVE_AVX2_PATH
    if (__builtin_cpu_supports("avx2")) at = add_scaled_avx2(total, vector, length, factor);
#endif
    if (factor == 1)
        for (; at < length; at++) total[at] ^= vector[at];
    for (; at < length; at++)
        total[at] ^= by_low[factor][vector[at] & 15] ^ by_high[factor][vector[at] >> 4];
}

#define VECTOR(rows, row, column) PyList_GET_ITEM(PyList_GET_ITEM(rows, row), column)

static PyObject *combine(PyObject *rows, const uint8_t *factors, Py_ssize_t column,
                         PyObject *head) {
    Py_ssize_t length = 0;
    int are_bytes = PyBytes_Check(head);
    for (Py_ssize_t row = 0; are_bytes && row < PyList_GET_SIZE(rows); row++)
        if ((are_bytes = PyBytes_Check(VECTOR(rows, row, column))))
            length = Py_MAX(length, PyBytes_GET_SIZE(VECTOR(rows, row, column)));
    if (!are_bytes) return PyErr_Format(PyExc_TypeError, "heads and vectors must be bytes");

    PyObject *result = PyBytes_FromStringAndSize(NULL, PyBytes_GET_SIZE(head) + length);
    if (result == NULL) return NULL;
    memcpy(PyBytes_AS_STRING(result), PyBytes_AS_STRING(head), PyBytes_GET_SIZE(head));
    uint8_t *total = memset(PyBytes_AS_STRING(result) + PyBytes_GET_SIZE(head), 0, length);
    for (Py_ssize_t row = 0; row < PyList_GET_SIZE(rows); row++) {
        PyObject *vector = VECTOR(rows, row, column);
        add_scaled(total, (const uint8_t *)PyBytes_AS_STRING(vector), PyBytes_GET_SIZE(vector),
                   factors[row]);
    }
    return result;
}

/* The vectors are long out of the cache, and lie where the processor cannot guess. */
static void fetch_column(PyObject *rows, Py_ssize_t column) {
    for (Py_ssize_t row = 0; row < PyList_GET_SIZE(rows); row++)
        for (int line = 0; line < 4; line++)
            __builtin_prefetch((char *)VECTOR(rows, row, column) + 64 * line);
}

static PyObject *combine_columns(PyObject *module, PyObject *args) {
    PyObject *rows, *heads;
    const uint8_t *factors;
    Py_ssize_t factor_count;
    if (!PyArg_ParseTuple(args, "O!y#O!", &PyList_Type, &rows, &factors, &factor_count,
                          &PyList_Type, &heads))
        return NULL;
    Py_ssize_t columns = PyList_GET_SIZE(heads);
    PyObject *sums = PyList_New(columns); /* first, as the collector may run any Python here */
    int fits = factor_count >= PyList_GET_SIZE(rows) && PyList_GET_SIZE(heads) == columns;
    for (Py_ssize_t row = 0; fits && row < PyList_GET_SIZE(rows); row++)
        fits = PyList_Check(PyList_GET_ITEM(rows, row)) &&
               PyList_GET_SIZE(PyList_GET_ITEM(rows, row)) == columns;
    if (sums != NULL && !fits)
        Py_SETREF(sums, PyErr_Format(PyExc_ValueError, "the shapes do not fit"));
    for (Py_ssize_t column = 0; sums != NULL && column < columns; column++) {
        if (column + 2 < columns) fetch_column(rows, column + 2);
        PyObject *sum = combine(rows, factors, column, PyList_GET_ITEM(heads, column));
        if (sum == NULL) Py_CLEAR(sums);
        else PyList_SET_ITEM(sums, column, sum);
    }
    return sums;
}

static PyMethodDef methods[] = {
    {"combine_columns", combine_columns, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_gf256", NULL, -1, methods};

PyMODINIT_FUNC PyInit__gf256(void) {
    for (unsigned factor = 0; factor < 256; factor++)
        for (unsigned half = 0; half < 16; half++) {
            by_low[factor][half] = multiply(factor, half);
            by_high[factor][half] = multiply(factor, half << 4);
        }
    return PyModule_Create(&definition);
}
