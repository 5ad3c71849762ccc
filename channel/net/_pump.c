/* pump(...): the compiled twin of pump.pump_purely. Linux only. It never looks inside a packet. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <sys/socket.h>
#include <time.h>

#include "../bytes.h"

#define MOST_SEGMENTS 64
#define MOST_SEGMENT_BYTES 65000

static PyObject *receive;

typedef struct {
    int descriptor, segments;
    union { struct sockaddr_in v4; struct sockaddr_in6 v6; } address;
    socklen_t address_size;
    int level, type; /* of the control that chooses the source address, if it has a size */
    Bytes control;
} Adjacency;

/* Returns 0 for one that Python must send to, or with an exception set. */
static int read_adjacency(PyObject *given, Adjacency *way) {
    PyObject *socket, *address, *controls;
    const char *host;
    unsigned short port;
    unsigned int flow = 0, scope = 0;
    *way = (Adjacency){0};
    if (!PyArg_ParseTuple(given, "OO!O!p", &socket, &PyTuple_Type, &address, &PyTuple_Type,
                          &controls, &way->segments) ||
        !PyArg_ParseTuple(address, "sH|II", &host, &port, &flow, &scope) ||
        (way->descriptor = PyObject_AsFileDescriptor(socket)) < 0)
        return 0;
    if (PyTuple_GET_SIZE(controls) > 0 &&
        (!PyArg_ParseTuple(controls, "(iiy#)", &way->level, &way->type, &way->control.at,
                           &way->control.size) ||
         way->control.size > (Py_ssize_t)sizeof(struct in6_pktinfo)))
        return 0;
    if (PyTuple_GET_SIZE(address) == 2) {
        way->address.v4 = (struct sockaddr_in){AF_INET, htons(port)};
        way->address_size = sizeof way->address.v4;
        return inet_pton(AF_INET, host, &way->address.v4.sin_addr) == 1;
    }
    way->address.v6 = (struct sockaddr_in6){AF_INET6, htons(port), htonl(flow)};
    way->address.v6.sin6_scope_id = scope;
    way->address_size = sizeof way->address.v6;
    return inet_pton(AF_INET6, host, &way->address.v6.sin6_addr) == 1;
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size) {
    struct cmsghdr *control = (void *)((char *)message->msg_control + message->msg_controllen);
    *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(control), data, size);
    message->msg_controllen += CMSG_SPACE(size);
}

/* What one call can take from the front: packets of one size, but the last may be shorter. */
static int gather(PyObject *packets, int segments, struct iovec *vectors) {
    int count = 0;
    for (Bytes packet; count < PyList_GET_SIZE(packets) && bytes_at(packets, count, &packet);) {
        size_t size = packet.size, first = count ? vectors[0].iov_len : size;
        if (count && (size == 0 || size > first || (count + 1) * first > MOST_SEGMENT_BYTES)) break;
        vectors[count++] = (struct iovec){(void *)packet.at, size};
        if (!segments || size < first || count == MOST_SEGMENTS) break;
    }
    return count;
}

/* Takes what it sends from the front of `packets`. Returns a Failure, or None. */
static PyObject *send_packets(Adjacency *way, PyObject *packets) {
    struct iovec vectors[MOST_SEGMENTS];
    while (PyList_GET_SIZE(packets) > 0) {
        union { struct cmsghdr align; char bytes[128]; } controls = {0};
        int count = gather(packets, way->segments, vectors);
        if (PyErr_Occurred()) return NULL;
        struct msghdr message = {.msg_name = &way->address, .msg_namelen = way->address_size,
                                 .msg_iov = vectors, .msg_iovlen = count, .msg_control = &controls};
        uint16_t size = (uint16_t)vectors[0].iov_len;
        if (count > 1) add_control(&message, SOL_UDP, UDP_SEGMENT, &size, sizeof size);
        if (way->control.size > 0)
            add_control(&message, way->level, way->type, way->control.at, way->control.size);
        if (sendmsg(way->descriptor, &message, MSG_DONTWAIT) < 0)
            return Py_BuildValue("ii", errno, count);
        if (PyList_SetSlice(packets, 0, count, NULL) < 0) return NULL;
    }
    Py_RETURN_NONE;
}

static PyObject *send_outbox(PyObject *outbox, PyObject *adjacencies) {
    while (PyList_GET_SIZE(outbox) > 0) {
        PyObject *port, *address, *packets;
        Adjacency way;
        if (!PyArg_ParseTuple(PyList_GET_ITEM(outbox, 0), "OOO!", &port, &address, &PyList_Type,
                              &packets))
            break;
        OWNED *outlet = PyTuple_Pack(2, port, address);
        PyObject *known = outlet ? PyDict_GetItemWithError(adjacencies, outlet) : NULL;
        if (known == NULL || !read_adjacency(known, &way)) break;
        PyObject *failure = send_packets(&way, packets);
        if (failure != Py_None) return failure;
        Py_DECREF(failure);
        if (PySequence_DelItem(outbox, 0) < 0) break;
    }
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *monotonic(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return PyFloat_FromDouble((double)(time.tv_sec * 1000000000LL + time.tv_nsec) / 1e9);
}

static PyObject *pump(PyObject *module, PyObject *arguments) {
    PyObject *socket, *port, *fast_path, *adjacencies, *punt, *trains, *more;
    if (!PyArg_ParseTuple(arguments, "OOOO!O", &socket, &port, &fast_path, &PyDict_Type,
                          &adjacencies, &punt))
        return NULL;
    OWNED *batch = PyObject_CallOneArg(receive, socket);
    if (batch == NULL || !PyArg_ParseTuple(batch, "O!O", &PyList_Type, &trains, &more)) return NULL;
    OWNED *now = monotonic();
    OWNED *outbox = PyList_New(0);
    if (now == NULL || outbox == NULL) return NULL;
    /* Unlike its twin's, a batch that has packets has met no error, so a full one need not punt. */
    int urgent = more == Py_True && PyList_GET_SIZE(trains) == 0;
    while (PyList_GET_SIZE(trains) > 0) {
        PyObject *sender, *packets, *came;
        if (!PyArg_ParseTuple(PyList_GET_ITEM(trains, 0), "OO!O", &sender, &PyList_Type, &packets,
                              &came))
            return NULL;
        OWNED *told =
            PyObject_CallFunctionObjArgs(fast_path, port, packets, sender, now, outbox, NULL);
        if (told == NULL) return NULL;
        urgent |= told == Py_True;
        if (PyList_GET_SIZE(packets) > 0) break;
        if (PySequence_DelItem(trains, 0) < 0) return NULL;
    }
    OWNED *failure = send_outbox(outbox, adjacencies);
    if (failure == NULL) return NULL;
    if (!urgent && PyList_GET_SIZE(outbox) == 0 && PyList_GET_SIZE(trains) == 0)
        return Py_NewRef(more);
    OWNED *done = PyObject_CallFunctionObjArgs(punt, outbox, failure, trains, more, NULL);
    return done ? Py_NewRef(more) : NULL;
}

static PyMethodDef methods[] = {{"pump", pump, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_pump", NULL, -1, methods};

PyMODINIT_FUNC PyInit__pump(void) {
    OWNED *reader = PyImport_ImportModule("burstline.channel.net._recvmmsg");
    receive = reader ? PyObject_GetAttrString(reader, "receive") : NULL;
    return receive ? PyModule_Create(&definition) : NULL;
}
