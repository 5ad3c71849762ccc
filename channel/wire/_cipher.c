/* Cipher and Direction: the compiled twins of those in cipher.py.

   AES-GCM is the system's libcrypto, which is loaded at import, so building needs no headers.
   With no key, the checksum is Python's zlib.crc32. */

#include "../fast_path.h"

#include <dlfcn.h>

#define KEY_SIZE 32
#define NONCE_AT 2
#define TAG_SIZE 16
#define CHECKSUM_SIZE 4
#define GET_TAG 0x10
#define SET_TAG 0x11

static struct {
    void *(*new_context)(void);
    void (*free_context)(void *);
    const void *(*aes_256_gcm)(void);
    int (*begin)(void *, const void *, void *, const uint8_t *key, const uint8_t *nonce, int seals);
    int (*update)(void *, uint8_t *to, int *written, const uint8_t *from, int size);
    int (*finish)(void *, uint8_t *to, int *written);
    int (*control)(void *, int order, int size, void *tag);
} crypto;

static PyObject *crc32;

/* Returns -1 with an exception set. */
static int64_t add_to_checksum(int64_t sum, const uint8_t *bytes, Py_ssize_t size) {
    if (sum < 0) return -1;
    PyObject *view = PyMemoryView_FromMemory((char *)bytes, size, PyBUF_READ);
    PyObject *result = view ? PyObject_CallFunction(crc32, "NI", view, (unsigned int)sum) : NULL;
    sum = result ? PyLong_AsLongLong(result) : -1;
    Py_XDECREF(result);
    return sum;
}

static int64_t checksum(Cipher *self, const uint8_t *header, const uint8_t *body, int size) {
    int64_t sum = add_to_checksum(self->seed, header + NONCE_AT, HEADER_SIZE - NONCE_AT);
    return add_to_checksum(sum, body, size);
}

/* Writes `size` bytes and the growth at `to`. Returns 0 if it fails. */
static int encipher(Cipher *self, const uint8_t *header, const uint8_t *body, int size,
                    uint8_t *to) {
    if (self->context == NULL) {
        int64_t sum = checksum(self, header, body, size);
        memcpy(to, body, size);
        put32(to + size, (uint32_t)sum);
        return sum >= 0;
    }
    int written;
    return crypto.begin(self->context, NULL, NULL, NULL, header + NONCE_AT, 1) > 0 &&
           crypto.update(self->context, to, &written, body, size) > 0 &&
           crypto.finish(self->context, to + size, &written) > 0 &&
           crypto.control(self->context, GET_TAG, TAG_SIZE, to + size) > 0;
}

/* Writes a body of `size` bytes at `to`. Returns whether the packet is authentic. */
static int decipher(Cipher *self, const uint8_t *packet, int size, uint8_t *to) {
    const uint8_t *sealed = packet + HEADER_SIZE;
    if (self->context == NULL) {
        memcpy(to, sealed, size);
        return checksum(self, packet, sealed, size) == get32(sealed + size);
    }
    int written;
    return crypto.begin(self->context, NULL, NULL, NULL, packet + NONCE_AT, 0) > 0 &&
           crypto.update(self->context, to, &written, sealed, size) > 0 &&
           crypto.control(self->context, SET_TAG, TAG_SIZE, (void *)(sealed + size)) > 0 &&
           crypto.finish(self->context, to + size, &written) > 0;
}

Py_ssize_t seal_packet(Cipher *self, uint32_t route, uint32_t packet_number, Bytes salt, Bytes body,
                       uint8_t *to) {
    Py_ssize_t length = salt.size + body.size + self->growth;
    if (length > UINT16_MAX) return PyErr_SetString(PyExc_ValueError, "the body is too long"), -1;
    memcpy(to, "\x93\x01\xcf", 3);
    put32(to + 3, route);
    put32(to + ROUTE_SIZE, packet_number);
    to[11] = 0xc5;
    put16(to + 12, (uint16_t)length);
    if (salt.size > 0) memcpy(to + HEADER_SIZE, salt.at, salt.size);
    if (encipher(self, to, body.at, (int)body.size, to + HEADER_SIZE + salt.size))
        return HEADER_SIZE + length;
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_RuntimeError, "libcrypto failed to seal");
    return -1;
}

PyObject *open_packet(Cipher *self, Bytes packet) {
    Py_ssize_t size = packet.size - HEADER_SIZE - self->growth;
    PyObject *body = size < 0 || size > INT_MAX ? NULL : PyBytes_FromStringAndSize(NULL, size);
    if (body && !decipher(self, packet.at, (int)size, (uint8_t *)PyBytes_AS_STRING(body)))
        Py_CLEAR(body);
    return body;
}

static PyObject *seal_one(Cipher *self, uint32_t route, uint32_t packet_number, Bytes body, Bytes salt) {
    Py_ssize_t size = HEADER_SIZE + salt.size + body.size + self->growth;
    PyObject *packet = PyBytes_FromStringAndSize(NULL, size);
    uint8_t *to = packet ? (uint8_t *)PyBytes_AS_STRING(packet) : NULL;
    if (packet && seal_packet(self, route, packet_number, salt, body, to) < 0) Py_CLEAR(packet);
    return packet;
}

static PyObject *seal(Cipher *self, PyObject *arguments) {
    long long route, first;
    PyObject *bodies;
    Bytes salt, body;
    if (!PyArg_ParseTuple(arguments, "LLO!y#", &route, &first, &PyList_Type, &bodies, &salt.at,
                          &salt.size))
        return NULL;
    if (route < 0 || route > UINT32_MAX || first < 0 ||
        first > UINT32_MAX + 1LL - PyList_GET_SIZE(bodies))
        return PyErr_Format(PyExc_ValueError, "the route or a packet_number is out of range");
    PyObject *packets = PyList_New(0);
    for (Py_ssize_t i = 0; packets != NULL && i < PyList_GET_SIZE(bodies); i++)
        if (!bytes_at(bodies, i, &body) ||
            !append_new(packets, seal_one(self, route, first + i, body, salt)))
            Py_CLEAR(packets);
    return packets;
}

static PyObject *open_run(Cipher *self, PyObject *arguments) {
    PyObject *packets;
    Py_ssize_t start;
    Bytes first, packet;
    if (!PyArg_ParseTuple(arguments, "O!n", &PyList_Type, &packets, &start) ||
        !bytes_at(packets, start, &first))
        return NULL;
    PyObject *bodies = PyList_New(0);
    for (Py_ssize_t i = 0; bodies != NULL && start + i < PyList_GET_SIZE(packets); i++) {
        if (!bytes_at(packets, start + i, &packet)) break;
        if (packet.size < HEADER_SIZE || memcmp(packet.at, first.at, ROUTE_SIZE) != 0 ||
            get32(packet.at + ROUTE_SIZE) != get32(first.at + ROUTE_SIZE) + (uint64_t)i ||
            !append_new(bodies, open_packet(self, packet)))
            break;
    }
    if (PyErr_Occurred()) Py_CLEAR(bodies);
    return bodies;
}

static PyObject *new_cipher(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    Bytes key;
    unsigned int seed;
    if (!PyArg_ParseTuple(arguments, "z#I", &key.at, &key.size, &seed)) return NULL;
    if (key.at != NULL && key.size != KEY_SIZE)
        return PyErr_Format(PyExc_ValueError, "a key has %d bytes", KEY_SIZE);
    Cipher *self = (Cipher *)type->tp_alloc(type, 0);
    if (self == NULL) return NULL;
    self->seed = seed;
    self->growth = key.at == NULL ? CHECKSUM_SIZE : TAG_SIZE;
    if (key.at == NULL) return (PyObject *)self;
    self->context = crypto.new_context();
    if (self->context != NULL &&
        crypto.begin(self->context, crypto.aes_256_gcm(), NULL, key.at, NULL, 1) > 0)
        return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_Format(PyExc_RuntimeError, "libcrypto failed to set up AES-256-GCM");
}

static void free_cipher(Cipher *self) {
    crypto.free_context(self->context); /* it wipes the key, and takes NULL */
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject CipherType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Cipher",
    .tp_basicsize = sizeof(Cipher),
    .tp_new = new_cipher,
    .tp_dealloc = (destructor)free_cipher,
    .tp_methods = (PyMethodDef[]){{"seal", (PyCFunction)seal, METH_VARARGS},
                                  {"open", (PyCFunction)open_run, METH_VARARGS},
                                  {NULL}},
    .tp_members = (PyMemberDef[]){{"growth", T_INT, offsetof(Cipher, growth), READONLY}, {NULL}},
};

static void free_direction(Direction *self) {
    Py_XDECREF(self->cipher);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject DirectionType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "Direction",
    .tp_basicsize = sizeof(Direction),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)free_direction,
    .tp_members = (PyMemberDef[]){{"cipher", T_OBJECT_EX, offsetof(Direction, cipher)},
                                  {"packet_number", T_LONGLONG, offsetof(Direction, packet_number)},
                                  {"last", T_LONGLONG, offsetof(Direction, last)},
                                  {"session", T_UINT, offsetof(Direction, session)},
                                  {NULL}},
};

static int load_libcrypto(const char *name) {
    void *library = dlopen(name, RTLD_NOW);
    return library != NULL && (crypto.new_context = dlsym(library, "EVP_CIPHER_CTX_new")) &&
           (crypto.free_context = dlsym(library, "EVP_CIPHER_CTX_free")) &&
           (crypto.aes_256_gcm = dlsym(library, "EVP_aes_256_gcm")) &&
           (crypto.begin = dlsym(library, "EVP_CipherInit_ex")) &&
           (crypto.update = dlsym(library, "EVP_CipherUpdate")) &&
           (crypto.finish = dlsym(library, "EVP_CipherFinal_ex")) &&
           (crypto.control = dlsym(library, "EVP_CIPHER_CTX_ctrl"));
}

/* One whose providers are set up wrongly, as for FIPS, has the functions and refuses the cipher. */
static int offers_aes_gcm(void) {
    static const uint8_t key[KEY_SIZE];
    void *context = crypto.new_context();
    int works = context && crypto.begin(context, crypto.aes_256_gcm(), NULL, key, NULL, 1) > 0;
    crypto.free_context(context);
    return works;
}

int load_ciphers(void) {
    /* Only versioned names: on macOS, loading the plain one aborts the process. */
    static const char *const names[] = {"libcrypto.so.4", "libcrypto.so.3", "libcrypto.so.1.1"};
    const char *lack = "there is no libcrypto 4, 3 or 1.1; install OpenSSL";
    for (size_t i = 0; lack != NULL && i < Py_ARRAY_LENGTH(names); i++)
        if (load_libcrypto(names[i]))
            lack = offers_aes_gcm() ? NULL
                                    : "libcrypto refuses AES-256-GCM; check the providers and the "
                                      "FIPS setting in openssl.cnf";
    if (lack != NULL) return PyErr_SetString(PyExc_ImportError, lack), 0;
    OWNED *zlib = PyImport_ImportModule("zlib");
    return zlib != NULL && (crc32 = PyObject_GetAttrString(zlib, "crc32")) != NULL;
}
