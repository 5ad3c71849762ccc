/* What _sending.c lends to _pump.c. Linux only. */

#include <arpa/inet.h>
#include <sys/socket.h>

#define MOST_SEGMENTS 64
#define MOST_SEGMENT_BYTES 65000

typedef struct {
    int descriptor, segments;
    union { struct sockaddr_in v4; struct sockaddr_in6 v6; } address;
    socklen_t address_size;
    int level, type; /* of the control that chooses the source address, if it has a size */
    Bytes control;
} Adjacency;

/* Returns 0 for one that Python must send to, or with an exception set. */
int read_adjacency(PyObject *given, Adjacency *);

/* How many packets one message takes, if the first has this size. */
int most_together(Adjacency *, size_t size);

/* The packets are of one size, but that the last may be shorter. Returns whether they left, and
   if not gives a new Failure. */
int send_together(Adjacency *, struct iovec *packets, int count, PyObject **failure);
