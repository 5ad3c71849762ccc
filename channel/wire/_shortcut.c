/* carry(...): the compiled twin of shortcut.carry_purely, function for function.

   The orders and the log are Python's own objects, so nothing is kept here. A function that fails
   sets an exception and carries nothing. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>

#include "../bytes.h"

#define RECORD 8
#define PARITY 10
#define RECORD_HEADER 14
#define MOST_LOGGED 4096

#define NAMES(X)                                                                                  \
    X(came) X(cipher) X(counter) X(exits) X(expected) X(flows) X(largest) X(last) X(number)       \
    X(open) X(opener) X(origin) X(outlet) X(quiet_until) X(records) X(seal) X(sealer) X(session)  \
    X(skips_parity) X(times) X(until)
#define DECLARE(each) PyObject *each;
static struct { NAMES(DECLARE) } name;

/* One call's arguments, and the shortcut at hand. */
typedef struct {
    PyObject *inlet, *packets, *now, *outbox;
    PyObject *shortcut, *opener, *sealer;
} Work;

static PyObject *get(PyObject *owner, PyObject *attribute) {
    return PyErr_Occurred() ? NULL : PyObject_GetAttr(owner, attribute);
}

static long long get_int(PyObject *owner, PyObject *attribute) {
    OWNED *value = get(owner, attribute);
    return value ? PyLong_AsLongLong(value) : -1;
}

static double get_float(PyObject *owner, PyObject *attribute) {
    OWNED *value = get(owner, attribute);
    return value ? PyFloat_AsDouble(value) : NAN;
}

static void set_int(PyObject *owner, PyObject *attribute, long long number) {
    OWNED *value = PyErr_Occurred() ? NULL : PyLong_FromLongLong(number);
    if (value != NULL) PyObject_SetAttr(owner, attribute, value);
}

static int send_to(Work *work, PyObject *outlet, PyObject *packets) {
    PyObject *port, *address;
    return outlet && packets && PyArg_UnpackTuple(outlet, "", 2, 2, &port, &address) &&
           append_new(work->outbox, PyTuple_Pack(3, port, address, packets));
}

/* Borrowed, or NULL if the record's flow has none. */
static PyObject *exit_of(PyObject *exits, Bytes record) {
    OWNED *flow = PyLong_FromLong(get16(record.at + 8));
    return exits && flow ? PyDict_GetItemWithError(exits, flow) : NULL;
}

static int is_open(Work *work) {
    PyObject *shortcut = work->shortcut, *opener = work->opener, *sealer = work->sealer;
    OWNED *records = get(shortcut, name.records);
    return records != NULL && PyFloat_AS_DOUBLE(work->now) < get_float(shortcut, name.until) &&
           PyList_Size(records) < MOST_LOGGED &&
           (opener == Py_None ||
            get_int(opener, name.expected) == get_int(shortcut, name.expected)) &&
           (sealer == Py_None ||
            get_int(sealer, name.counter) == get_int(shortcut, name.counter)) &&
           !PyErr_Occurred();
}

static PyObject *wrap(Work *work) {
    OWNED *flows = get(work->shortcut, name.flows);
    OWNED *entry = flows ? PyObject_GetItem(flows, work->inlet) : NULL;
    long flow = entry ? PyLong_AsLong(entry) : -1;
    double micros = (PyFloat_AS_DOUBLE(work->now) - get_float(work->shortcut, name.origin)) * 1e6;
    long long number = get_int(work->shortcut, name.number);
    long long largest = get_int(work->shortcut, name.largest);
    if (PyErr_Occurred()) return NULL;
    if (!(fabs(micros) < 9e18)) return PyErr_Format(PyExc_ValueError, "the clock has no origin");
    PyObject *records = PyList_New(0);
    Bytes datagram;
    for (Py_ssize_t i = 0; records && i < PyList_GET_SIZE(work->packets); i++, number++) {
        if (!bytes_at(work->packets, i, &datagram)) break;
        if (datagram.size > largest || number > UINT32_MAX) break;
        PyObject *record = PyBytes_FromStringAndSize(NULL, RECORD_HEADER + datagram.size);
        if (record == NULL) break;
        uint8_t *at = (uint8_t *)PyBytes_AS_STRING(record);
        put32(at, (uint32_t)number);
        put32(at + 4, (uint32_t)(long long)micros);
        put16(at + 8, (uint16_t)flow);
        put16(at + 10, (uint16_t)datagram.size);
        put16(at + 12, 1); /* part 0 of 1 */
        memcpy(at + RECORD_HEADER, datagram.at, datagram.size);
        if (!append_new(records, record)) break;
    }
    return records;
}

/* Cuts the list short. Each record that stays has a whole header. */
static void keep_plain_records(Work *work, PyObject *bodies) {
    OWNED *exits = get(work->shortcut, name.exits);
    long long number = get_int(work->shortcut, name.number);
    long long largest = get_int(work->shortcut, name.largest);
    Py_ssize_t kept = 0;
    for (Bytes body; !PyErr_Occurred() && kept < PyList_GET_SIZE(bodies); kept++) {
        if (!bytes_at(bodies, kept, &body)) break;
        Py_ssize_t size = body.size - RECORD_HEADER;
        if (size < 0 || size > largest || (long long)get32(body.at) - kept != number ||
            get16(body.at + 10) != size || get16(body.at + 12) != 1 ||
            (work->sealer == Py_None && exit_of(exits, body) == NULL))
            break;
    }
    PyList_SetSlice(bodies, kept, PY_SSIZE_T_MAX, NULL);
}

static int deliver(Work *work, PyObject *records) {
    OWNED *exits = get(work->shortcut, name.exits);
    OWNED *datagrams = NULL;
    long flow = -1;
    Bytes record;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(records); i++) {
        if (!bytes_at(records, i, &record)) return 0;
        if (get16(record.at + 8) != flow) {
            flow = get16(record.at + 8);
            Py_XSETREF(datagrams, PyList_New(0));
            if (!send_to(work, exit_of(exits, record), datagrams)) return 0;
        }
        const char *content = (const char *)record.at + RECORD_HEADER;
        if (!append_new(datagrams, PyBytes_FromStringAndSize(content, record.size - RECORD_HEADER)))
            return 0;
    }
    return 1;
}

/* As Sealer.seal does. The counter moves before a packet can leave. */
static int seal(Work *work, PyObject *records) {
    PyObject *sealer = work->sealer;
    long long first = get_int(sealer, name.counter), count = PyList_GET_SIZE(records);
    long long route = RECORD << 24 | get_int(sealer, name.session);
    if (first < 0 || first > get_int(sealer, name.last) - count) return 0;
    set_int(sealer, name.counter, first + count);
    set_int(work->shortcut, name.counter, first + count);
    OWNED *cipher = get(sealer, name.cipher);
    OWNED *method = cipher ? get(cipher, name.seal) : NULL;
    OWNED *packets =
        method ? PyObject_CallFunction(method, "LLOy", route, first, records, "") : NULL;
    OWNED *outlet = get(work->shortcut, name.outlet);
    return send_to(work, outlet, packets);
}

static Py_ssize_t pass_on(Work *work, PyObject *records) {
    Py_ssize_t count = PyErr_Occurred() ? 0 : PyList_GET_SIZE(records);
    if (count == 0 || !(work->sealer == Py_None ? deliver : seal)(work, records)) return 0;
    set_int(work->shortcut, name.number, get_int(work->shortcut, name.number) + count);
    OWNED *logged = get(work->shortcut, name.records);
    OWNED *times = get(work->shortcut, name.times);
    for (Py_ssize_t i = 0; times != NULL && i < count; i++)
        if (PyList_Append(logged, PyList_GET_ITEM(records, i)) || PyList_Append(times, work->now))
            break;
    return count;
}

static Py_ssize_t take_datagrams(Work *work) {
    OWNED *records = wrap(work);
    return records ? pass_on(work, records) : 0;
}

static Py_ssize_t take_sealed(Work *work, Bytes first) {
    long long expected = get_int(work->shortcut, name.expected);
    if (first.size < ROUTE_SIZE + 4 || get32(first.at + ROUTE_SIZE) != expected) return 0;
    int kind = first.at[3];
    if (kind != RECORD && (kind != PARITY || get_int(work->shortcut, name.skips_parity) <= 0))
        return 0;
    OWNED *cipher = get(work->opener, name.cipher);
    OWNED *method = cipher ? get(cipher, name.open) : NULL;
    OWNED *bodies = method ? PyObject_CallFunction(method, "Oi", work->packets, 0) : NULL;
    Py_ssize_t taken = bodies ? PyList_Size(bodies) : 0;
    if (taken > 0 && kind == RECORD) {
        keep_plain_records(work, bodies);
        taken = pass_on(work, bodies);
    }
    set_int(work->opener, name.expected, expected + taken);
    set_int(work->shortcut, name.expected, expected + taken);
    return taken;
}

static PyObject *find(PyObject *shortcuts, PyObject *inlet, Bytes first) {
    PyObject *shortcut = PyDict_GetItemWithError(shortcuts, inlet);
    if (shortcut != NULL || PyErr_Occurred()) return Py_XNewRef(shortcut);
    OWNED *route =
        PyBytes_FromStringAndSize((const char *)first.at, Py_MIN(first.size, ROUTE_SIZE));
    PyObject *port = PyTuple_GET_ITEM(inlet, 0), *sender = PyTuple_GET_ITEM(inlet, 1);
    OWNED *key = route ? PyTuple_Pack(3, port, sender, route) : NULL;
    return key ? Py_XNewRef(PyDict_GetItemWithError(shortcuts, key)) : NULL;
}

static PyObject *carry(PyObject *module, PyObject *arguments) {
    PyObject *shortcuts, *unread, *port, *sender;
    Work work;
    if (!PyArg_ParseTuple(arguments, "O!O!OO!OOO!", &PyDict_Type, &shortcuts, &PyList_Type, &unread,
                          &port, &PyList_Type, &work.packets, &sender, &work.now, &PyList_Type,
                          &work.outbox))
        return NULL;
    OWNED *now = work.now = PyNumber_Float(work.now);
    OWNED *inlet = work.inlet = now ? PyTuple_Pack(2, port, sender) : NULL;
    int urgent = 0;
    Bytes first;
    while (!PyErr_Occurred() && PyList_GET_SIZE(work.packets) > 0 &&
           bytes_at(work.packets, 0, &first)) {
        OWNED *shortcut = work.shortcut = find(shortcuts, inlet, first);
        if (shortcut == NULL) break;
        OWNED *opener = work.opener = get(shortcut, name.opener);
        OWNED *sealer = work.sealer = get(shortcut, name.sealer);
        if (sealer == NULL || !is_open(&work)) break;
        Py_ssize_t taken = opener == Py_None ? take_datagrams(&work) : take_sealed(&work, first);
        if (taken <= 0 || PyErr_Occurred() || PyList_SetSlice(work.packets, 0, taken, NULL)) break;
        if (get_float(shortcut, name.came) == -INFINITY) PyList_Append(unread, shortcut);
        if (PyErr_Occurred() || PyObject_SetAttr(shortcut, name.came, now) < 0) break;
        urgent |= PyFloat_AS_DOUBLE(now) >= get_float(shortcut, name.quiet_until);
    }
    return PyErr_Occurred() ? NULL : PyBool_FromLong(urgent);
}

static PyMethodDef methods[] = {{"carry", carry, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_shortcut", NULL, -1, methods};

PyMODINIT_FUNC PyInit__shortcut(void) {
#define INTERN(each) if (!(name.each = PyUnicode_InternFromString(#each))) return NULL;
    NAMES(INTERN)
    return PyModule_Create(&definition);
}
