/* load RATE SIZE SECONDS LIMIT_MS START EXIT_PORT ENTRY_PORT...

   Sends numbered, stamped datagrams to the entry ports on loopback in turn, checks every byte of
   those that reach the exit port, and prints one JSON object. Like an ordinary application it uses
   no segmentation or receive offload, so every tunnel meets the same traffic. It begins at START,
   in seconds on the monotonic clock, or at once if that has passed. */

#define _GNU_SOURCE
#include <arpa/inet.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define BATCH 64
#define LARGEST 2048
#define TICK 0.0005 /* above one datagram a tick, it sleeps between ticks and does not poll */

struct stamp { uint64_t number; double sent; };

static unsigned char pattern[LARGEST + 256], buffers[BATCH][LARGEST];
static struct mmsghdr messages[BATCH];
static struct iovec vectors[BATCH][2];
static long size, total, sent, delivered, corrupt;
static float *delays; /* in ms, by number; 0 until it has come */

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static struct sockaddr_in loopback(const char *port) {
    return (struct sockaddr_in){AF_INET, htons(atoi(port)), {htonl(INADDR_LOOPBACK)}};
}

static void send_some(int sock, int count, struct sockaddr_in *entries, int entry_count) {
    struct stamp stamps[BATCH];
    double time = now();
    for (int i = 0; i < count; i++) {
        stamps[i] = (struct stamp){sent + i, time};
        vectors[i][0] = (struct iovec){&stamps[i], sizeof *stamps};
        vectors[i][1] = (struct iovec){pattern + (sent + i) % 251, size - sizeof *stamps};
        messages[i].msg_hdr =
            (struct msghdr){&entries[(sent + i) % entry_count], sizeof *entries, vectors[i], 2};
    }
    sendmmsg(sock, messages, count, 0);
    sent += count;
}

static int receive_some(int sock) {
    for (int i = 0; i < BATCH; i++) {
        vectors[i][0] = (struct iovec){buffers[i], LARGEST};
        messages[i].msg_hdr = (struct msghdr){NULL, 0, vectors[i], 1};
    }
    int count = recvmmsg(sock, messages, BATCH, MSG_DONTWAIT, NULL);
    double time = now();
    for (int i = 0; i < count; i++) {
        struct stamp stamp;
        memcpy(&stamp, buffers[i], sizeof stamp);
        if (messages[i].msg_len != size || stamp.number >= (uint64_t)sent || delays[stamp.number] ||
            memcmp(buffers[i] + sizeof stamp, pattern + stamp.number % 251, size - sizeof stamp)) {
            corrupt++;
        } else {
            delays[stamp.number] = (time - stamp.sent) * 1e3;
            delivered++;
        }
    }
    return count;
}

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

int main(int argc, char **argv) {
    if (argc < 8) return 2;
    double rate = atof(argv[1]), seconds = atof(argv[3]), limit = atof(argv[4]);
    double start = atof(argv[5]);
    size = atol(argv[2]), total = (long)(rate * seconds);
    delays = calloc(total + 1, sizeof *delays);
    if (size < (long)sizeof(struct stamp) || size > LARGEST || delays == NULL) return 2;
    for (size_t i = 0; i < sizeof pattern; i++) pattern[i] = rand();

    struct sockaddr_in exit_address = loopback(argv[6]), entries[argc - 7];
    for (int i = 7; i < argc; i++) entries[i - 7] = loopback(argv[i]);
    int out = socket(AF_INET, SOCK_DGRAM, 0), in = socket(AF_INET, SOCK_DGRAM, 0), room = 32 << 20;
    if (setsockopt(in, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room))
        setsockopt(in, SOL_SOCKET, SO_RCVBUF, &room, sizeof room);
    if (bind(in, (void *)&exit_address, sizeof exit_address)) return perror("load"), 1;

    struct timespec wake = {start, (start - (time_t)start) * 1e9};
    int waits = start > now();
    if (waits) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL);
    double began = waits ? start : now(), finished = began;
    while (delivered < total && (sent < total || now() < finished + limit / 1e3 + 0.3)) {
        long due = (long)((now() - began) * rate) + 1;
        due = (due < total ? due : total) - sent;
        if (due > 0) send_some(out, due < BATCH ? due : BATCH, entries, argc - 7), finished = now();
        int full = 0;
        for (int turn = 0; turn < 4 && (full = receive_some(in) == BATCH); turn++) {}
        if (due > BATCH || full) continue;
        int busy = rate * TICK > 1;
        double pause = busy || sent == total ? TICK : began + sent / rate - now();
        struct timespec timeout = {0, pause < 0 ? 0 : pause > 0.5 ? 5e8 : pause * 1e9};
        ppoll(&(struct pollfd){in, POLLIN}, !busy, &timeout, NULL);
    }

    qsort(delays, total, sizeof *delays, ascending);
    float *came = delays + total - delivered;
    long late = 0;
    for (long i = 0; i < delivered; i++) late += came[i] > limit;
    printf("{\"sent\": %ld, \"lost\": %ld, \"late\": %ld, \"corrupt\": %ld, \"seconds\": %.4f, "
           "\"p50\": %.4f, \"p99\": %.4f}\n",
           total, total - delivered, late, corrupt, finished - began, came[delivered / 2],
           came[delivered * 99 / 100]);
    return 0;
}
