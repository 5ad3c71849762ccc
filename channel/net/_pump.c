/* pump(...): the compiled twin of pump.pump_purely. Linux only. It never looks inside a packet. */

#include "../fast_path.h"

#include <time.h>

#include "batch.h"

#define MOST_SEGMENTS 64
#define MOST_SEGMENT_BYTES 65000

typedef struct {
    int descriptor, segments;
    union { struct sockaddr_in v4; struct sockaddr_in6 v6; } address;
    socklen_t address_size;
    int level, type; /* of the control that chooses the source address, if it has a size */
    Bytes control;
} Adjacency;

/* The packets that will leave in one call, and what has become of those before them. */
typedef struct {
    PyObject *adjacencies, *outlet;
    struct iovec packets[MOST_SEGMENTS];
    int count, fits; /* how many it has, and may have */
    size_t room_used;
    PyObject *unsent, *failure; /* NULL until there is any */
} Departures;

/* What has been sealed. The last of it may yet be moved to the front, to begin the next call. */
static uint8_t room[MOST_SEGMENT_BYTES + 2 * LARGEST_PACKET];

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

/* NULL if Python must send there. Most packets go where the last one did, and reading is slow. */
static Adjacency *way_to(PyObject *outlet, PyObject *adjacencies) {
    static PyObject *last;
    static Adjacency way;
    PyObject *known = PyDict_GetItemWithError(adjacencies, outlet);
    if (known != NULL && known != last)
        Py_XSETREF(last, read_adjacency(known, &way) ? Py_NewRef(known) : NULL);
    return known != NULL && known == last ? &way : NULL;
}

static int send_together(Adjacency *way, struct iovec *packets, int count) {
    union { struct cmsghdr align; char bytes[128]; } controls = {0};
    struct msghdr message = {.msg_name = &way->address, .msg_namelen = way->address_size,
                             .msg_iov = packets, .msg_iovlen = count, .msg_control = &controls};
    uint16_t size = (uint16_t)packets[0].iov_len;
    if (count > 1) add_control(&message, SOL_UDP, UDP_SEGMENT, &size, sizeof size);
    if (way->control.size > 0)
        add_control(&message, way->level, way->type, way->control.at, way->control.size);
    return sendmsg(way->descriptor, &message, MSG_DONTWAIT) >= 0;
}

/* Once a packet has been left to Python, so are all behind it. */
static void depart(Departures *out) {
    int count = out->count;
    out->count = 0;
    if (count == 0 || PyErr_Occurred()) return;
    Adjacency *way = out->unsent ? NULL : way_to(out->outlet, out->adjacencies);
    if (way != NULL && send_together(way, out->packets, count)) return;
    if (way != NULL) out->failure = Py_BuildValue("ii", errno, count);
    if (out->unsent == NULL) out->unsent = PyList_New(0);
    for (int i = 0; i < count && !PyErr_Occurred(); i++) {
        Bytes bytes = {out->packets[i].iov_base, out->packets[i].iov_len};
        add_to_outbox(out->unsent, (Output){out->outlet, bytes});
    }
}

/* One call takes packets of one size, of which the last may be shorter. */
static void add_departure(Departures *out, Output next) {
    size_t size = next.bytes.size;
    int is_in_room = next.bytes.at == room + out->room_used;
    if (out->count == 0 || out->count >= out->fits || next.outlet != out->outlet || size == 0 ||
        size > out->packets[0].iov_len) {
        depart(out);
        Adjacency *way = PyErr_Occurred() ? NULL : way_to(next.outlet, out->adjacencies);
        int may_join = way != NULL && way->segments && size > 0;
        out->fits = may_join ? (int)Py_MIN(MOST_SEGMENTS, MOST_SEGMENT_BYTES / size) : 1;
        out->outlet = next.outlet;
        if (is_in_room && out->room_used > 0) next.bytes.at = memmove(room, next.bytes.at, size);
        out->room_used = 0;
    }
    out->packets[out->count++] = (struct iovec){(void *)next.bytes.at, size};
    out->room_used += is_in_room ? size : 0;
    if (size < out->packets[0].iov_len) out->fits = 0;
}

static PyObject *monotonic(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return PyFloat_FromDouble((double)(time.tv_sec * 1000000000LL + time.tv_nsec) / 1e9);
}

/* Returns whether it carried all of the message. `at` is where it stopped. */
static int carry_message(Visit *visit, int i, int *at, Departures *out) {
    int length = (int)messages[i].msg_len, segment = notes[i].segment;
    PyObject *sender = sender_of(&ends[i]);
    do {
        Bytes packet = {(uint8_t *)buffers[i] + *at, Py_MIN(segment, length - *at)};
        Output output;
        uint8_t *free_room = room + out->room_used;
        if (PyErr_Occurred() || !carry_packet(visit, sender, packet, free_room, &output)) return 0;
        if (output.outlet != NULL) add_departure(out, output);
        *at += segment;
    } while (segment > 0 && *at < length);
    *at = 0;
    return 1;
}

PyObject *pump(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    if (given != 5 || !PyTuple_Check(arguments[0]) || PyTuple_GET_SIZE(arguments[0]) != 2 ||
        !PyDict_Check(arguments[3]))
        return PyErr_Format(PyExc_TypeError, "pump takes what pump_purely does");
    int descriptor = (int)PyLong_AsLong(PyTuple_GET_ITEM(arguments[0], 1));
    if (PyErr_Occurred() || (Train == NULL && find_types() < 0)) return NULL;
    int count = read_batch(descriptor), met_error = count < 0 && errno != EAGAIN;
    OWNED *now = monotonic();
    Visit visit = {.port = arguments[1], .fast_path = arguments[2], .now = now};
    Departures out;
    out.adjacencies = arguments[3], out.unsent = out.failure = NULL, out.count = out.room_used = 0;
    int first = 0, at = 0;
    while (first < count && carry_message(&visit, first, &at, &out)) first++;
    depart(&out);
    Py_XDECREF(visit.sender);
    OWNED *unsent = out.unsent;
    OWNED *failure = out.failure;
    if (PyErr_Occurred()) return NULL;
    /* Unlike its twin's, a batch that has packets has met no error, so a full one need not punt. */
    PyObject *more = met_error || count == BATCH ? Py_True : Py_False;
    if (!visit.urgent && !met_error && unsent == NULL && first >= count) return Py_NewRef(more);
    OWNED *trains = trains_from(first, at, count);
    if (trains == NULL || (unsent == NULL && (unsent = PyList_New(0)) == NULL)) return NULL;
    OWNED *done = PyObject_CallFunctionObjArgs(arguments[4], unsent, failure ? failure : Py_None,
                                               trains, more, NULL);
    return done ? Py_NewRef(more) : NULL;
}
