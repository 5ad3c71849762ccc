/* FlowEntry and FastPath: the compiled twins of those in flow_cache.py, function for function. */

#include "../fast_path.h"

#include <math.h>

#define RECORD 8
#define PARITY 10
#define RECORD_HEADER 14
#define MOST_LOGGED 4096

struct FlowEntry {
    PyObject_HEAD
    double until, quiet_until, origin, came;
    long long session, number, largest, expected, packet_number;
    char skips_parity;
    PyObject *opener, *sealer, *outlet; /* anything, or NULL */
    PyObject *flows, *exits, *records, *times;
};

typedef struct {
    PyObject_HEAD
    PyObject *entries, *unread;
} FastPath;

static int is_set(PyObject *direction) { return direction != NULL && direction != Py_None; }

/* Whether it is one that C can use, and stands where the orders say. */
static int stands_at(PyObject *direction, long long packet_number) {
    Direction *self = (Direction *)direction;
    return PyObject_TypeCheck(direction, &DirectionType) && self->packet_number == packet_number &&
           self->cipher != NULL && Py_IS_TYPE(self->cipher, &CipherType);
}

static int is_open(FlowEntry *self, double now) {
    return now < self->until && PyList_GET_SIZE(self->records) < MOST_LOGGED &&
           self->number <= UINT32_MAX &&
           (!is_set(self->opener) || stands_at(self->opener, self->expected)) &&
           (!is_set(self->sealer) || (stands_at(self->sealer, self->packet_number) &&
                                      self->packet_number < ((Direction *)self->sealer)->last));
}

static PyObject *wrap(FlowEntry *self, Bytes datagram, long flow, double now) {
    double micros = (now - self->origin) * 1e6;
    if (!(fabs(micros) < 9e18)) return PyErr_Format(PyExc_ValueError, "the clock has no origin");
    PyObject *record = PyBytes_FromStringAndSize(NULL, RECORD_HEADER + datagram.size);
    if (record == NULL) return NULL;
    uint8_t *at = (uint8_t *)PyBytes_AS_STRING(record);
    put32(at, (uint32_t)self->number);
    put32(at + 4, (uint32_t)(long long)micros);
    put16(at + 8, (uint16_t)flow);
    put16(at + 10, (uint16_t)datagram.size);
    put16(at + 12, 1); /* part 0 of 1 */
    memcpy(at + RECORD_HEADER, datagram.at, datagram.size);
    return record;
}

static int is_plain(FlowEntry *self, Bytes record) {
    Py_ssize_t size = record.size - RECORD_HEADER;
    return size >= 0 && size <= self->largest && get32(record.at) == self->number &&
           get16(record.at + 10) == size && get16(record.at + 12) == 1;
}

/* The record has a whole header. The log keeps it, and so the bytes that `output` may point to. */
static int pass_on(FlowEntry *self, PyObject *record, PyObject *now, uint8_t *room, Output *output) {
    Bytes bytes = bytes_of(record);
    if (is_set(self->sealer)) {
        Direction *sealer = (Direction *)self->sealer;
        uint32_t route = RECORD << 24 | sealer->session, packet_number = (uint32_t)sealer->packet_number;
        self->packet_number = ++sealer->packet_number;
        Cipher *cipher = (Cipher *)sealer->cipher;
        Py_ssize_t size = seal_packet(cipher, route, packet_number, (Bytes){0}, bytes, room);
        *output = (Output){size < 0 ? NULL : self->outlet, {room, size}};
    } else {
        OWNED *flow = PyLong_FromLong(get16(bytes.at + 8));
        PyObject *exit = flow ? PyDict_GetItemWithError(self->exits, flow) : NULL;
        *output = (Output){exit, {bytes.at + RECORD_HEADER, bytes.size - RECORD_HEADER}};
    }
    if (output->outlet == NULL) return 0;
    self->number++;
    return PyList_Append(self->records, record) == 0 && PyList_Append(self->times, now) == 0;
}

static int carry(FlowEntry *self, Visit *visit, Bytes packet, uint8_t *room, Output *output) {
    if (!is_set(self->opener)) {
        if (packet.size > self->largest) return 0;
        OWNED *record = wrap(self, packet, visit->flow, PyFloat_AS_DOUBLE(visit->now));
        return record != NULL && pass_on(self, record, visit->now, room, output);
    }
    if (packet.size < HEADER_SIZE || get32(packet.at + ROUTE_SIZE) != self->expected) return 0;
    int is_needless = packet.at[3] == PARITY && self->skips_parity;
    if (packet.at[3] != RECORD && !is_needless) return 0;
    Direction *opener = (Direction *)self->opener;
    OWNED *body = open_packet((Cipher *)opener->cipher, packet);
    if (body == NULL) return 0;
    if (!is_needless &&
        !(is_plain(self, bytes_of(body)) && pass_on(self, body, visit->now, room, output)))
        return 0;
    opener->packet_number = ++self->expected;
    return 1;
}

/* Packets that came together are mostly alike, so the last one's flow-cache entry is tried first. */
static FlowEntry *find(Visit *visit, PyObject *sender, Bytes packet) {
    Py_ssize_t size = Py_MIN(packet.size, ROUTE_SIZE);
    if (visit->entry != NULL && sender == visit->sender &&
        (visit->flow >= 0 || (size == ROUTE_SIZE && memcmp(packet.at, visit->route, size) == 0)))
        return visit->entry;
    PyObject *entries = ((FastPath *)visit->fast_path)->entries;
    OWNED *inlet = PyTuple_Pack(2, visit->port, sender);
    PyObject *found = inlet ? PyDict_GetItemWithError(entries, inlet) : NULL;
    int is_application = found != NULL;
    if (found == NULL && !PyErr_Occurred()) {
        OWNED *route = PyBytes_FromStringAndSize((const char *)packet.at, size);
        OWNED *key = route ? PyTuple_Pack(3, visit->port, sender, route) : NULL;
        found = key ? PyDict_GetItemWithError(entries, key) : NULL;
    }
    if (found == NULL || !Py_IS_TYPE(found, &FlowEntryType)) return visit->entry = NULL;
    OWNED *flow = is_application ? PyObject_GetItem(((FlowEntry *)found)->flows, inlet) : NULL;
    visit->flow = flow ? PyLong_AsLong(flow) : -1;
    Py_XSETREF(visit->sender, Py_NewRef(sender));
    memcpy(visit->route, packet.at, size);
    return visit->entry = PyErr_Occurred() ? NULL : (FlowEntry *)found;
}

int carry_packet(Visit *visit, PyObject *sender, Bytes packet, uint8_t *room, Output *output) {
    if (!Py_IS_TYPE(visit->fast_path, &FastPathType)) return 0;
    double now = PyFloat_AS_DOUBLE(visit->now);
    FlowEntry *self = find(visit, sender, packet);
    output->outlet = NULL;
    if (self == NULL || !is_open(self, now) || !carry(self, visit, packet, room, output)) return 0;
    int was_read = self->came == -INFINITY;
    self->came = now;
    visit->urgent |= now >= self->quiet_until;
    PyObject *unread = ((FastPath *)visit->fast_path)->unread;
    return !was_read || PyList_Append(unread, (PyObject *)self) == 0;
}

int add_to_outbox(PyObject *outbox, Output output) {
    Py_ssize_t count = PyList_GET_SIZE(outbox);
    OWNED *last = count ? PySequence_GetSlice(PyList_GET_ITEM(outbox, count - 1), 0, 2) : NULL;
    if (last == NULL || PyObject_RichCompareBool(last, output.outlet, Py_EQ) != 1) {
        OWNED *no_packets = PyErr_Occurred() ? NULL : Py_BuildValue("([])");
        if (!no_packets || !append_new(outbox, PySequence_Concat(output.outlet, no_packets)))
            return 0;
    }
    OWNED *packets = PySequence_GetItem(PyList_GET_ITEM(outbox, PyList_GET_SIZE(outbox) - 1), 2);
    const char *content = (const char *)output.bytes.at;
    return packets && append_new(packets, PyBytes_FromStringAndSize(content, output.bytes.size));
}

static PyObject *call_fast_path(PyObject *self, PyObject *arguments, PyObject *keywords) {
    static uint8_t room[LARGEST_PACKET];
    PyObject *port, *packets, *sender, *time, *outbox;
    if (!PyArg_ParseTuple(arguments, "OO!OOO!", &port, &PyList_Type, &packets, &sender, &time,
                          &PyList_Type, &outbox))
        return NULL;
    OWNED *now = PyNumber_Float(time);
    Visit visit = {.fast_path = self, .port = port, .now = now};
    Py_ssize_t taken = 0;
    Bytes packet;
    Output output;
    while (now != NULL && taken < PyList_GET_SIZE(packets) && bytes_at(packets, taken, &packet) &&
           carry_packet(&visit, sender, packet, room, &output) &&
           (output.outlet == NULL || add_to_outbox(outbox, output)))
        taken++;
    Py_XDECREF(visit.sender);
    if (PyErr_Occurred() || PyList_SetSlice(packets, 0, taken, NULL) < 0) return NULL;
    return PyBool_FromLong(visit.urgent);
}

/* The rest makes the two structures into Python's objects. */

static PyObject *new_entry(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    FlowEntry *self = (FlowEntry *)type->tp_alloc(type, 0);
    if (self == NULL) return NULL;
    self->until = self->quiet_until = self->came = -INFINITY;
    if (!PyArg_ParseTuple(arguments, "L", &self->session) || !(self->flows = PyDict_New()) ||
        !(self->exits = PyDict_New()) || !(self->records = PyList_New(0)) ||
        !(self->times = PyList_New(0)))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static PyObject *new_fast_path(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    FastPath *self = (FastPath *)type->tp_alloc(type, 0);
    if (self && !((self->entries = PyDict_New()) && (self->unread = PyList_New(0))))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void free_with_members(PyObject *self) {
    for (PyMemberDef *member = Py_TYPE(self)->tp_members; member->name != NULL; member++)
        if (member->type == T_OBJECT) Py_XDECREF(*(PyObject **)((char *)self + member->offset));
    Py_TYPE(self)->tp_free(self);
}

#define ORDER(name, type) {#name, type, offsetof(FlowEntry, name)}
#define FIXED(owner, name) {#name, T_OBJECT, offsetof(owner, name), READONLY}

PyTypeObject FlowEntryType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "FlowEntry",
    .tp_basicsize = sizeof(FlowEntry),
    .tp_new = new_entry,
    .tp_dealloc = free_with_members,
    .tp_members = (PyMemberDef[]){
        ORDER(until, T_DOUBLE), ORDER(quiet_until, T_DOUBLE), ORDER(origin, T_DOUBLE),
        ORDER(came, T_DOUBLE), ORDER(session, T_LONGLONG), ORDER(number, T_LONGLONG),
        ORDER(largest, T_LONGLONG), ORDER(expected, T_LONGLONG), ORDER(packet_number, T_LONGLONG),
        ORDER(skips_parity, T_BOOL), ORDER(opener, T_OBJECT), ORDER(sealer, T_OBJECT),
        ORDER(outlet, T_OBJECT), FIXED(FlowEntry, flows), FIXED(FlowEntry, exits),
        FIXED(FlowEntry, records), FIXED(FlowEntry, times), {NULL}},
};

PyTypeObject FastPathType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "FastPath",
    .tp_basicsize = sizeof(FastPath),
    .tp_new = new_fast_path,
    .tp_dealloc = free_with_members,
    .tp_call = call_fast_path,
    .tp_members = (PyMemberDef[]){FIXED(FastPath, entries), FIXED(FastPath, unread), {NULL}},
};
