/* receive(socket): the compiled twin of sockets.receive_with_recvmsg. Linux only. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <sys/socket.h>

#define BATCH 64
#define LARGEST 65536
#define ONE_MOMENT 0.00025

/* One set for the process: the GIL is held throughout, and pages cost nothing until used. */
static char buffers[BATCH][LARGEST];
static struct sockaddr_in6 senders[BATCH];
static union { struct cmsghdr align; char bytes[64]; } controls[BATCH];
static struct iovec vectors[BATCH];
static struct mmsghdr messages[BATCH];

static void prepare(int count) {
    for (int i = 0; i < count; i++) {
        memset(&senders[i], 0, sizeof senders[i]);
        vectors[i] = (struct iovec){buffers[i], LARGEST};
        messages[i].msg_hdr = (struct msghdr){
            .msg_name = &senders[i], .msg_namelen = sizeof senders[i],
            .msg_iov = &vectors[i], .msg_iovlen = 1,
            .msg_control = &controls[i], .msg_controllen = sizeof controls[i]};
    }
}

static PyObject *address_of(const struct sockaddr_in6 *sender) {
    char host[INET6_ADDRSTRLEN];
    if (sender->sin6_family == AF_INET6)
        return Py_BuildValue("(siII)", inet_ntop(AF_INET6, &sender->sin6_addr, host, sizeof host),
                             ntohs(sender->sin6_port), ntohl(sender->sin6_flowinfo),
                             sender->sin6_scope_id);
    const struct sockaddr_in *v4 = (const void *)sender;
    return Py_BuildValue("(si)", inet_ntop(AF_INET, &v4->sin_addr, host, sizeof host),
                         ntohs(v4->sin_port));
}

/* The size of the packets that the kernel joined into a message, and when it came. */
static void read_controls(struct msghdr *message, int *segment, double *came) {
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c != NULL; c = CMSG_NXTHDR(message, c)) {
        struct timespec time;
        if (c->cmsg_level == SOL_UDP && c->cmsg_type == UDP_GRO) {
            memcpy(segment, CMSG_DATA(c), sizeof *segment);
        } else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMPNS) {
            memcpy(&time, CMSG_DATA(c), sizeof time);
            *came = time.tv_sec + time.tv_nsec * 1e-9;
        }
    }
}

static int append_packets(PyObject *packets, int i, int segment) {
    int length = (int)messages[i].msg_len, at = 0;
    do {
        PyObject *packet = PyBytes_FromStringAndSize(buffers[i] + at, Py_MIN(segment, length - at));
        int failed = packet == NULL || PyList_Append(packets, packet) < 0;
        Py_XDECREF(packet);
        if (failed) return -1;
        at += segment;
    } while (segment > 0 && at < length);
    return 0;
}

static PyObject *receive(PyObject *module, PyObject *socket) {
    int descriptor = PyObject_AsFileDescriptor(socket);
    if (descriptor < 0) return NULL;
    /* An error is an empty socket, or an ICMP report: either way there is nothing to give. */
    int count = recvmmsg(descriptor, messages, BATCH, MSG_DONTWAIT, NULL);
    PyObject *trains = PyList_New(0), *packets = NULL;
    double moment = 0;
    for (int i = 0; trains != NULL && i < count; i++) {
        int failed = 0, segment = (int)messages[i].msg_len;
        double came = 0;
        read_controls(&messages[i].msg_hdr, &segment, &came);
        if (i == 0 || came - moment >= ONE_MOMENT ||
            memcmp(&senders[i], &senders[i - 1], sizeof senders[i]) != 0) {
            PyObject *train = Py_BuildValue("(N[]d)", address_of(&senders[i]), moment = came);
            failed = train == NULL || PyList_Append(trains, train) < 0;
            packets = failed ? NULL : PyTuple_GET_ITEM(train, 1);
            Py_XDECREF(train);
        }
        if (failed || append_packets(packets, i, segment) < 0) Py_CLEAR(trains);
    }
    prepare(count);
    return trains == NULL ? NULL : Py_BuildValue("(NO)", trains, count == BATCH ? Py_True : Py_False);
}

static PyMethodDef methods[] = {{"receive", receive, METH_O, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_recvmmsg", NULL, -1, methods};

PyMODINIT_FUNC PyInit__recvmmsg(void) {
    prepare(BATCH);
    return PyModule_Create(&definition);
}
