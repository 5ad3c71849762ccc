/* What the fast path's C files share. Every byte that they read is reached through `Bytes`, which
   knows its size. Unless it says otherwise, a function that fails sets an exception. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <structmember.h>

#define ROUTE_SIZE 7
#define HEADER_SIZE 14
#define LARGEST_PACKET (HEADER_SIZE + UINT16_MAX)

typedef struct {
    const uint8_t *at;
    Py_ssize_t size;
} Bytes;

/* wire/_cipher.c */

typedef struct {
    PyObject_HEAD
    void *context; /* NULL with no key */
    unsigned int seed;
    int growth;
} Cipher;

typedef struct {
    PyObject_HEAD
    PyObject *cipher;
    long long packet_number, last;
    unsigned int session;
} Direction;

extern PyTypeObject CipherType, DirectionType;

int load_ciphers(void);

/* Writes a packet of at most LARGEST_PACKET bytes at `to`, and returns its size, or -1. */
Py_ssize_t seal_packet(Cipher *, uint32_t route, uint32_t packet_number, Bytes salt, Bytes body,
                       uint8_t *to);

/* The body, or NULL. A packet that is not authentic sets no exception. */
PyObject *open_packet(Cipher *, Bytes packet);

/* wire/_flow_cache.c */

typedef struct FlowEntry FlowEntry;

/* Packets that are carried one after another. No Python may touch the node meanwhile. */
typedef struct {
    PyObject *fast_path, *port, *now;
    int urgent;
    PyObject *sender;   /* of the last packet, */
    FlowEntry *entry; /* and what was found for it */
    uint8_t route[ROUTE_SIZE];
    long flow;
} Visit;

typedef struct {
    PyObject *outlet; /* borrowed, and NULL if there is nothing to send */
    Bytes bytes;
} Output;

extern PyTypeObject FlowEntryType, FastPathType;

/* Returns whether it took the packet. What it seals goes to `room`, of LARGEST_PACKET bytes. */
int carry_packet(Visit *, PyObject *sender, Bytes packet, uint8_t *room, Output *);

/* Adds a copy of the bytes to an outbox. Returns whether it could. */
int add_to_outbox(PyObject *outbox, Output);

/* net/running/_pump.c and net/sockets/_sending.c */

PyObject *send_by(PyObject *module, PyObject *const *arguments, Py_ssize_t count);
PyObject *pump(PyObject *module, PyObject *const *arguments, Py_ssize_t count);

/* A reference that is given up at the end of its scope. */
static inline void release(PyObject **object) { Py_XDECREF(*object); }
#define OWNED __attribute__((cleanup(release))) PyObject

static inline Bytes bytes_of(PyObject *bytes) {
    return (Bytes){(const uint8_t *)PyBytes_AS_STRING(bytes), PyBytes_GET_SIZE(bytes)};
}

/* Borrows an item of a list. Returns whether it could. */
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
