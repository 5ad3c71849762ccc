/* What the C files of the packet path share. Every byte that they read is reached through `Bytes`,
   which knows its size. */

#include <stdint.h>

#define ROUTE_SIZE 7
#define HEADER_SIZE 14

/* A reference that is given up at the end of its scope. */
static inline void release(PyObject **object) { Py_XDECREF(*object); }
#define OWNED __attribute__((cleanup(release))) PyObject

typedef struct {
    const uint8_t *at;
    Py_ssize_t size;
} Bytes;

/* Borrows an item of a list. Returns 0 with an exception set. */
static inline int bytes_at(PyObject *list, Py_ssize_t index, Bytes *bytes) {
    PyObject *item = PyList_GetItem(list, index);
    return item != NULL && PyBytes_AsStringAndSize(item, (char **)&bytes->at, &bytes->size) == 0;
}

/* Steals `item`, which may be NULL. Returns whether it was appended. */
static inline int append_new(PyObject *list, PyObject *item) {
    int appended = item != NULL && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return appended;
}

static inline uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] << 8 | at[1]); }

static inline uint32_t get32(const uint8_t *at) {
    return (uint32_t)get16(at) << 16 | get16(at + 2);
}

static inline void put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static inline void put32(uint8_t *at, uint32_t value) {
    put16(at, (uint16_t)(value >> 16));
    put16(at + 2, (uint16_t)value);
}
