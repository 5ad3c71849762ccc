/* send_by(adjacency, packets): the compiled twin of sending.send_by_purely. Linux only. */

#include "../../fast_path.h"

#include <netinet/udp.h>

#include "named.h"
#include "sending.h"

int read_adjacency(PyObject *given, Adjacency *way) {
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

static void add_control(struct msghdr *message, int level, int type, const void *data,
                        size_t size) {
    struct cmsghdr *control = (void *)((char *)message->msg_control + message->msg_controllen);
    *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(control), data, size);
    message->msg_controllen += CMSG_SPACE(size);
}

int most_together(Adjacency *way, size_t size) {
    if (!way->segments || size == 0) return 1;
    return (int)Py_MAX(1, Py_MIN(MOST_SEGMENTS, MOST_SEGMENT_BYTES / size));
}

static PyObject *failure_of(int number, int count) {
    static PyObject *Failure;
    OWNED *module = Failure ? NULL : PyImport_ImportModule("burstline.channel.net.sockets.sending");
    if (module != NULL) Failure = PyObject_GetAttrString(module, "Failure");
    return Failure ? named(Failure, Py_BuildValue("((ii))", number, count)) : NULL;
}

int send_together(Adjacency *way, struct iovec *packets, int count, PyObject **failure) {
    union { struct cmsghdr align; char bytes[128]; } controls = {0};
    struct msghdr message = {.msg_name = &way->address, .msg_namelen = way->address_size,
                             .msg_iov = packets, .msg_iovlen = count, .msg_control = &controls};
    uint16_t size = (uint16_t)packets[0].iov_len;
    if (count > 1) add_control(&message, SOL_UDP, UDP_SEGMENT, &size, sizeof size);
    if (way->control.size > 0)
        add_control(&message, way->level, way->type, way->control.at, way->control.size);
    if (sendmsg(way->descriptor, &message, MSG_DONTWAIT) >= 0) return 1;
    *failure = failure_of(errno, count);
    return 0;
}

/* Points `run` at the packets from `start` on that one message takes. Returns how many, or 0. */
static int find_run(Adjacency *way, PyObject *packets, Py_ssize_t start, struct iovec *run) {
    int count = 0, most = 1;
    for (Bytes packet; count < most && start + count < PyList_GET_SIZE(packets); count++) {
        if (!bytes_at(packets, start + count, &packet)) return 0;
        size_t size = packet.size;
        if (count == 0) most = most_together(way, size);
        else if (size == 0 || size > run[0].iov_len) break;
        else if (size < run[0].iov_len) most = 0;
        run[count] = (struct iovec){(void *)packet.at, size};
    }
    return count;
}

/* Not sendmmsg, which hides the error that stops it. A part of that message may have left. */
PyObject *send_by(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    Adjacency way;
    struct iovec run[MOST_SEGMENTS];
    if (given != 2 || !PyList_Check(arguments[1]))
        return PyErr_Format(PyExc_TypeError, "send_by takes an adjacency and a list");
    PyObject *packets = arguments[1], *failure = NULL;
    int has_way = read_adjacency(arguments[0], &way);
    Py_ssize_t sent = 0;
    while (has_way && sent < PyList_GET_SIZE(packets)) {
        int count = find_run(&way, packets, sent, run);
        if (count == 0 || !send_together(&way, run, count, &failure)) break;
        sent += count;
    }
    if (PyErr_Occurred() || PyList_SetSlice(packets, 0, sent, NULL) < 0)
        return Py_XDECREF(failure), NULL;
    return failure ? failure : Py_NewRef(Py_None);
}
