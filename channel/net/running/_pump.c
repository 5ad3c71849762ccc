/* pump(...): the compiled twin of pump.pump_purely. Linux only. It never looks inside a packet.

   What it borrows stays valid for a whole stay, because that ends as soon as any Python has run. */

#include "../../fast_path.h"

#include <sys/epoll.h>
#include <time.h>

#include "../sockets/batch.h"
#include "../sockets/sending.h"

typedef struct {
    int descriptor;
    PyObject *port, *punt;
} Intake;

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

static PyObject *Punted;

/* What has been sealed. The last of it may yet be moved to the front, to begin the next call. */
static uint8_t room[MOST_SEGMENT_BYTES + 2 * LARGEST_PACKET];

/* Most packets go where the last one did, and reading is slow. */
static void turn_to(PyObject *outlet, Departures *out) {
    if (outlet == out->outlet || PyErr_Occurred()) return;
    PyObject *known = PyDict_GetItemWithError(out->adjacencies, outlet);
    out->outlet = outlet;
    out->has_way = known != NULL && read_adjacency(known, &out->way);
}

/* Once a packet has been left to Python, so are all behind it. */
static void depart(Departures *out) {
    int count = out->count;
    out->count = 0;
    if (count == 0 || PyErr_Occurred()) return;
    int may_send = out->has_way && out->unsent == NULL;
    if (may_send && send_together(&out->way, out->packets, count, &out->failure)) return;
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
        out->fits = out->has_way ? most_together(&out->way, size) : 1;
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
    PyObject *failure = out->failure ? out->failure : Py_None;
    OWNED *punted = named(Punted, Py_BuildValue("((OONN))", out->unsent, failure,
                                                trains_from(first, at, count),
                                                PyBool_FromLong(more)));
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
    OWNED *module = PyImport_ImportModule("burstline.channel.net.running.pump");
    return module != NULL && find_types() == 0 &&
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
        visit.port = intake.port, visit.entry = NULL;
    }
    Py_XDECREF(visit.sender);
    Py_XDECREF(visit.now);
    Py_XDECREF(out.unsent);
    Py_XDECREF(out.failure);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(more);
}
