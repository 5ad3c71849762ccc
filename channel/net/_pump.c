/* pump(...): the compiled twin of pump.pump_purely. Linux only. It never looks inside a packet. */

#include "../fast_path.h"

#include <sys/epoll.h>
#include <time.h>

#include "batch.h"

#define MOST_SEGMENTS 64
#define MOST_SEGMENT_BYTES 65000

typedef struct {
    int descriptor;
    PyObject *port, *punt;
} Intake;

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
    Adjacency way;
    int has_way; /* to the outlet, or else Python must send there */
    struct iovec packets[MOST_SEGMENTS];
    int count, fits; /* how many it has, and may have */
    size_t room_used;
    PyObject *unsent, *failure; /* NULL until there is any */
} Departures;

static PyObject *Failure, *Punted;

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

/* Most packets go where the last one did, and reading is slow. */
static void turn_to(PyObject *outlet, Departures *out) {
    if (outlet == out->outlet || PyErr_Occurred()) return;
    PyObject *known = PyDict_GetItemWithError(out->adjacencies, outlet);
    out->outlet = outlet;
    out->has_way = known != NULL && read_adjacency(known, &out->way);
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
    if (out->has_way && out->unsent == NULL) {
        if (send_together(&out->way, out->packets, count)) return;
        out->failure = named(Failure, Py_BuildValue("((ii))", errno, count));
    }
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
        turn_to(next.outlet, out);
        int may_join = out->has_way && out->way.segments && size > 0;
        out->fits = may_join ? (int)Py_MIN(MOST_SEGMENTS, MOST_SEGMENT_BYTES / size) : 1;
        if (is_in_room && out->room_used > 0) next.bytes.at = memmove(room, next.bytes.at, size);
        out->room_used = 0;
    }
    out->packets[out->count++] = (struct iovec){(void *)next.bytes.at, size};
    out->room_used += is_in_room ? size : 0;
    if (size < out->packets[0].iov_len) out->fits = 0;
}

static double monotonic(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)(time.tv_sec * 1000000000LL + time.tv_nsec) / 1e9;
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

/* Hands Python what is left of the batch, from the byte `at` of the message `first` on. */
static void punt(Intake *intake, Departures *out, int first, int at, int count, int more) {
    if (out->unsent == NULL && (out->unsent = PyList_New(0)) == NULL) return;
    PyObject *failure = out->failure ? out->failure : Py_None, *more_too = more ? Py_True : Py_False;
    OWNED *punted = named(Punted, Py_BuildValue("((OONO))", out->unsent, failure,
                                                trains_from(first, at, count), more_too));
    if (punted != NULL) Py_XDECREF(PyObject_CallOneArg(intake->punt, punted));
}

/* Returns whether it carried packets, and ran no Python. */
static int pump_batch(Intake *intake, Visit *visit, Departures *out, int *more) {
    int count = read_batch(intake->descriptor), met_error = count < 0 && errno != EAGAIN;
    int first = 0, at = 0;
    Py_XSETREF(visit->now, PyFloat_FromDouble(monotonic()));
    while (first < count && carry_message(visit, first, &at, out)) first++;
    depart(out);
    /* Unlike its twin's, a batch that has packets has met no error, so a full one need not punt. */
    *more = met_error || count == BATCH;
    if (PyErr_Occurred()) return 0;
    if (!visit->urgent && !met_error && out->unsent == NULL && first >= count) return count > 0;
    punt(intake, out, first, at, count, *more);
    return 0;
}

static int read_intake(PyObject *given, Intake *intake) {
    PyObject *socket;
    return PyArg_ParseTuple(given, "OiOO", &socket, &intake->descriptor, &intake->port,
                            &intake->punt);
}

/* Returns the descriptor that is next to be readable, or -1 if anything else happens first. */
static int await_packets(int epoll, double until) {
    struct epoll_event event;
    int milliseconds = (int)((until - monotonic()) * 1000), count = 0;
    Py_BEGIN_ALLOW_THREADS
    if (milliseconds > 0) count = epoll_wait(epoll, &event, 1, milliseconds);
    Py_END_ALLOW_THREADS
    return count == 1 && event.events == EPOLLIN ? event.data.fd : -1;
}

static int find_pump_types(void) {
    OWNED *module = PyImport_ImportModule("burstline.channel.net.pump");
    return module != NULL && find_types() == 0 &&
           (Failure = PyObject_GetAttrString(module, "Failure")) != NULL &&
           (Punted = PyObject_GetAttrString(module, "Punted")) != NULL;
}

PyObject *pump(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    if (given != 4 || !PyDict_Check(arguments[2]))
        return PyErr_Format(PyExc_TypeError, "pump takes what pump_purely does");
    Intake intake;
    OWNED *current = Py_NewRef(arguments[0]); /* a punt may close its socket, and let go of it */
    PyObject *intakes = NULL;
    int epoll = -1, more = 0;
    double seconds = 0;
    if ((Punted == NULL && !find_pump_types()) || !read_intake(current, &intake) ||
        (arguments[3] != Py_None &&
         !PyArg_ParseTuple(arguments[3], "iO!d", &epoll, &PyDict_Type, &intakes, &seconds)))
        return NULL;
    double until = monotonic() + seconds;
    Visit visit = {.fast_path = arguments[1], .port = intake.port};
    Departures out;
    out.adjacencies = arguments[2], out.outlet = out.unsent = out.failure = NULL;
    out.count = out.room_used = out.has_way = 0;
    while (pump_batch(&intake, &visit, &out, &more) && intakes != NULL) {
        int descriptor = await_packets(epoll, until);
        if (descriptor == intake.descriptor) continue;
        OWNED *key = PyLong_FromLong(descriptor);
        PyObject *other = key ? PyDict_GetItemWithError(intakes, key) : NULL;
        if (other == NULL || !read_intake(other, &intake)) break;
        Py_SETREF(current, Py_NewRef(other));
        visit.port = intake.port, visit.shortcut = NULL;
    }
    Py_XDECREF(visit.sender);
    Py_XDECREF(visit.now);
    Py_XDECREF(out.unsent);
    Py_XDECREF(out.failure);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(more);
}
