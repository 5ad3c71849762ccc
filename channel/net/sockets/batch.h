/* Reads a batch from a socket, for _recvmmsg.c and _pump.c. Linux only. */

#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stddef.h>
#include <sys/socket.h>

#include "named.h"

#define BATCH 64
#define LARGEST 65536
#define ONE_MOMENT 0.001

/* The option that Python sets. SO_TIMESTAMPNS is another on 32-bit systems with 64-bit time. */
#define STAMP_IN_LONGS 35

struct ends {
    struct sockaddr_in6 remote;
    char local[16];
    int local_size;
};

static PyObject *Train, *AddressPair;

/* One set for a module: the GIL is held throughout, and pages cost nothing until used. */
static char buffers[BATCH][LARGEST];
static struct ends ends[BATCH];
static struct note { int segment; double came; } notes[BATCH];
static union { struct cmsghdr align; char bytes[192]; } controls[BATCH];
static struct iovec vectors[BATCH];
static struct mmsghdr messages[BATCH];

static void prepare(int count) {
    for (int i = 0; i < count; i++) {
        memset(&ends[i], 0, sizeof ends[i]);
        vectors[i] = (struct iovec){buffers[i], LARGEST};
        messages[i].msg_hdr = (struct msghdr){
            .msg_name = &ends[i].remote, .msg_namelen = sizeof ends[i].remote,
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

/* Borrowed. Most packets come from where the last one did, and spelling an address is slow. */
static PyObject *sender_of(const struct ends *ends) {
    static struct ends last;
    static PyObject *sender;
    if (sender != NULL && memcmp(ends, &last, sizeof last) == 0) return sender;
    PyObject *fresh = address_of(&ends->remote);
    if (ends->local_size > 0)
        fresh = named(AddressPair, Py_BuildValue("((Ny#))", fresh, ends->local,
                                            (Py_ssize_t)ends->local_size));
    last = *ends;
    Py_XSETREF(sender, fresh);
    return sender;
}

/* The size of the packets that the kernel joined into a message, when it came, and to where. */
static void read_controls(struct msghdr *message, int *segment, double *came, struct ends *ends) {
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c != NULL; c = CMSG_NXTHDR(message, c)) {
        if (c->cmsg_level == SOL_UDP && c->cmsg_type == UDP_GRO) {
            memcpy(segment, CMSG_DATA(c), sizeof *segment);
        } else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == STAMP_IN_LONGS) {
            long stamp[2];
            memcpy(stamp, CMSG_DATA(c), sizeof stamp);
            *came = stamp[0] + stamp[1] * 1e-9;
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
            memcpy(ends->local, CMSG_DATA(c) + offsetof(struct in_pktinfo, ipi_spec_dst), 4);
            ends->local_size = 4;
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO &&
                   ends->local_size == 0) {
            memcpy(ends->local, CMSG_DATA(c), 16);
            ends->local_size = 16;
        }
    }
}

static int append_packets(PyObject *packets, int i, int at) {
    int length = (int)messages[i].msg_len, segment = notes[i].segment;
    do {
        PyObject *packet = PyBytes_FromStringAndSize(buffers[i] + at, Py_MIN(segment, length - at));
        int failed = packet == NULL || PyList_Append(packets, packet) < 0;
        Py_XDECREF(packet);
        if (failed) return -1;
        at += segment;
    } while (segment > 0 && at < length);
    return 0;
}

/* Not at import, because the module that names them is the one that imports this. */
static int find_types(void) {
    PyObject *module = PyImport_ImportModule("burstline.channel.net.sockets.receiving");
    if (module != NULL && (AddressPair = PyObject_GetAttrString(module, "AddressPair")) != NULL)
        Train = PyObject_GetAttrString(module, "Train");
    Py_XDECREF(module);
    return Train == NULL ? -1 : 0;
}

/* Returns how many messages came, or -1 with errno set. */
static int read_batch(int descriptor) {
    static int used = BATCH;
    prepare(used);
    int count = used = recvmmsg(descriptor, messages, BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        notes[i] = (struct note){(int)messages[i].msg_len, 0};
        read_controls(&messages[i].msg_hdr, &notes[i].segment, &notes[i].came, &ends[i]);
    }
    return count;
}

/* The batch as a list of Train, from the byte `at` of the message `first` on. */
static PyObject *trains_from(int first, int at, int count) {
    PyObject *trains = PyList_New(0), *packets = NULL;
    double moment = 0;
    for (int i = first; trains != NULL && i < count; i++, at = 0) {
        int failed = 0;
        if (i == first || notes[i].came - moment >= ONE_MOMENT ||
            memcmp(&ends[i], &ends[i - 1], sizeof ends[i]) != 0) {
            moment = notes[i].came;
            PyObject *train = named(Train, Py_BuildValue("((O[]d))", sender_of(&ends[i]), moment));
            failed = train == NULL || PyList_Append(trains, train) < 0;
            packets = failed ? NULL : PyTuple_GET_ITEM(train, 1);
            Py_XDECREF(train);
        }
        if (failed || append_packets(packets, i, at) < 0) Py_CLEAR(trains);
    }
    return trains;
}
